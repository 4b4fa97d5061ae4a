// A recorded side is played with a few of its frames or messages changed, to a real hub or a real peer.
import { deepStrictEqual as same } from 'node:assert/strict';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises';
import { WebSocket, WebSocketServer } from 'ws';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { join, MuxlineError, type Peer } from '../../src/index.js';
import { RecordReader, RecordWriter } from '../../src/service/records.js';
import { FrameWriter } from '../../src/wire/frame-writer.js';
import type { Frame, OutgoingFrame } from '../../src/wire/frames.js';
import { notes } from '../promises/notes.js';
import { framesIn, MONOLOGUES, type Monologue } from './corpus.js';
import type { Dice } from './dice.js';
import { mutateBytes, mutateJson } from './mutate.js';
import { mutateHello } from './parsers.js';

const { ops, blocks } = nodePlatform;
/** How V8 and Node word a fault of ours, as against a complaint about the input. */
const SLIP =
  /Cannot (read propert|destructure|convert)|is not (a function|iterable|a constructor)|Invalid (array|typed|string)|out of range|call stack|must be of type|Received /;

export function checkWording(message: string): void {
  if (SLIP.test(message)) throw new Error(`Input got past its checks: ${message}`);
}

function mutatePayload(payload: Uint8Array, dice: Dice): Uint8Array {
  const text = Buffer.from(payload).toString();
  if (dice.oneIn(3)) return mutateBytes(payload, dice);
  if (/^[{[]/.test(text)) {
    // It may be several lines of a conversation, and bytes of a file after them.
    const lines = Buffer.from(payload).toString('latin1').split('\n');
    const at = dice.below(Math.max(1, lines.length - 1));
    return Buffer.from(lines.with(at, mutateJson(lines[at] as string, dice)).join('\n'), 'latin1');
  }
  try {
    const [record, writer] = [new RecordReader(ops, payload), new RecordWriter(ops)];
    while (record.next()) {
      const header = text.includes('{') ? JSON.stringify(record.header((value) => value)) : '';
      const [kind, meta] = [
        dice.oneIn(4) ? dice.below(12) : record.kind,
        dice.oneIn(4) ? mutateJson('', dice) : '',
      ];
      writer.add(
        kind,
        record.id,
        mutateJson(header, dice),
        meta,
        record.payload,
        record.payload.length,
      );
    }
    return writer.take();
  } catch {
    return mutateBytes(payload, dice);
  }
}

/** Still a frame, so that it reaches the session and the services. */
function mutateFrame(frame: Frame, names: string[], dice: Dice): OutgoingFrame {
  const small = (): number => dice.pick([0, 1, 2, 3, dice.below(40), 2 ** 20, 2 ** 40]);
  if (dice.oneIn(12)) {
    const fields = {
      id: small(),
      count: small(),
      bytes: small(),
      window: small(),
      returned: small(),
    };
    const more = {
      received: small(),
      timeUs: small(),
      delayUs: small(),
      code: 'CANCELED',
      message: '',
    };
    const type = dice.pick([
      'ack',
      'end',
      'credit',
      'want',
      'done',
      'fail',
      'cancel',
      'closing',
    ] as const);
    return { type, ...fields, ...more };
  }
  if ('name' in frame && dice.oneIn(6)) return { ...frame, name: dice.pick(names) };
  if ('payload' in frame && frame.payload.length > 0 && !('meta' in frame && dice.oneIn(2)))
    return { ...frame, payload: mutatePayload(frame.payload, dice) };
  return 'meta' in frame ? { ...frame, meta: mutateJson(frame.meta, dice) } : frame;
}

const NAMES = [
  ...new Set(
    MONOLOGUES.flatMap(({ frames }) => frames.flatMap((each) => ('name' in each ? each.name : []))),
  ),
  ...[
    'stop',
    'kill',
    'status',
    'connect',
    'watch',
    'ended',
    'await-value',
    'self',
    'set-value',
  ].map((name) => `muxline/apps/${name}`),
  ...['files/stat', 'files/make-folder', 'control/reply', 'pubsub/abandon', 'pubsub/took'].map(
    (name) => `muxline/${name}`,
  ),
];

const TREES = ['folders', 'edits'];

/** Says it all, and then ends the session. What the other side says must be well formed, and show no slip. */
async function play(
  { tour, framing, hello, frames }: Monologue,
  socket: WebSocket,
  dice: Dice,
): Promise<void> {
  const closed = once(socket, 'close');
  const heard: Buffer[] = [];
  const share = Math.ceil(frames.length / dice.pick([1, 2, 6]));
  const oddHello = dice.oneIn(20);
  socket.on('message', (bytes: Buffer) => heard.push(bytes)).on('error', () => {});
  socket.send(oddHello ? mutateHello(hello, dice) : hello);
  for (const frame of frames) {
    const writer = new FrameWriter(framing, ops, blocks);
    writer.write(dice.oneIn(share) ? mutateFrame(frame, NAMES, dice) : frame);
    const { bytes } = writer.take();
    // Time for the other side to answer, more or less. A tree's answers come from its disk.
    if (frame.type === 'data' && TREES.includes(tour) && !dice.oneIn(8)) await sleep(8);
    for (let turns = dice.pick([2, 8, 8, 30]); turns > 0; turns--) await turn();
    if (socket.readyState !== socket.OPEN) break;
    socket.send(dice.oneIn(20 * share) ? mutateBytes(bytes, dice) : bytes);
  }
  socket.close();
  await closed;
  for (const frame of oddHello ? [] : framesIn(framing, heard.slice(1))) {
    if ('message' in frame) checkWording(frame.message);
  }
}

export async function toHub(url: string, dice: Dice): Promise<void> {
  const socket = new WebSocket(url);
  await once(socket, 'open');
  await play(dice.pick(MONOLOGUES.filter(({ side }) => side === 'peer')), socket, dice);
}

const all = async (items: AsyncIterable<unknown>): Promise<void> => {
  for await (const _ of items);
};

/** Calls that each recorded hub has answers for, in their order. */
const VISITS: Record<
  string,
  (peer: Peer, call: (work: unknown) => Promise<unknown>, local: string) => Promise<unknown>
> = {
  dispatcher: ({ dispatcher }, call) => call(dispatcher.sendStream('muxline/discard', ['one'])),
  files: async ({ files }, call) => {
    await call(files.put(Buffer.from('some text'), 'a/b'));
    await call(files.list('a'));
    await call(buffer(files.read('a/b')));
  },
  requests: async (peer, call) => {
    await call(peer.respond('greet', (request) => (request.isStream ? request.stream : 'hello')));
    await call(peer.request('greet'));
    await call(all(peer.requestMany('greet', ['a stream'])));
  },
  publications: async (peer, call) => {
    await call(peer.publish('news', 'kept'));
    await call(
      peer.subscribe('news').then((each) => Promise.all([all(each), peer.publisher('news')])),
    );
  },
  control: async (peer, call) => {
    const { control, bus } = peer;
    const heard = (): void => {};
    for (const next of [
      () => peer.about(),
      () => control.hubs(),
      () => control.activity(),
      () => control.onPeers(heard),
      () => control.rename('other'),
      () => control.peers(),
      () => control.onCommand(heard),
      () => control.send(''),
      () => control.sendMessage('pose'),
      () => bus.onMessage(heard),
      () => bus.send({}),
      () => bus.getLastMessage(),
    ])
      await call(next());
  },
  apps: async ({ apps }, call) => {
    await call(apps.list());
    const app = await apps.start('echo');
    for (const next of [
      () => apps.running(),
      () => app.getValue('key'),
      () => app.getActualState(),
      () => all(app.output()),
      () => app.getResult(),
    ])
      await call(next());
  },
  data: async ({ data }, call) => {
    await call(data.get('value', '007'));
    await call(data.get('raw', '007').then((file) => file?.text?.()));
  },
  calls: async (peer, call) => {
    await call(peer.dispatcher.call('add'));
    await call(peer.dispatcher.call('nobody'));
    await call(peer.service(notes).call('greet'));
    await call(buffer(peer.service(notes).openStream('shout').end('hi')));
    await call(peer.handle('twice', (number) => number));
    await call(peer.call('twice', 4));
  },
  folders: async ({ files }, call, local) => {
    mkdirSync(`${local}/t`);
    writeFileSync(`${local}/t/f`, 'some text');
    await call(files.put(`${local}/t`, 't', { preserve: true }));
    await call(files.makeFolder('u'));
    await call(files.move('t/f', 'u/'));
    await call(files.list('u', { recursive: true }));
    await call(files.getAll(['u/*'], `${local}/back`, { preserve: true, delete: true }));
  },
  edits: async ({ files }, call, local) => {
    for (const size of [17_000, 17_011]) {
      writeFileSync(`${local}/f`, Buffer.alloc(size, 'text'));
      await call(files.put(`${local}/f`, 'edited'));
    }
  },
  tunnels: async ({ tunnels }, call) => {
    await call(tunnels.expose('shout', async (stream) => stream.end(await buffer(stream))));
    await call(tunnels.list());
    await call(buffer(tunnels.open('shout').end('hi')));
  },
};

/** Every call must settle, and fail only with a coded error. Nothing may be written beside the peer's folder. */
export async function toPeer(scratch: string, dice: Dice): Promise<void> {
  const around = mkdtempSync(`${scratch}/peer-`);
  const local = `${around}/local`;
  mkdirSync(local);
  const monologue = dice.pick(MONOLOGUES.filter(({ side }) => side === 'hub'));
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  const played = once(server, 'connection').then(async ([socket]) => {
    await once(socket, 'message');
    await play(monologue, socket, dice);
  });
  const call = (work: unknown): Promise<unknown> =>
    Promise.resolve(work).catch((error) => {
      if (!(error instanceof MuxlineError)) throw error;
      checkWording(error.message);
    });
  const visit = async (): Promise<void> => {
    const options = { framing: monologue.framing, proxy: false, resume: false } as const;
    const { port } = server.address() as AddressInfo;
    const peer = await join(`127.0.0.1:${port}`, { ...options, services: [notes] });
    await call(VISITS[monologue.tour]?.(peer, call, local));
    await peer.closed;
  };
  await Promise.all([played, call(visit())]).finally(() => server.close());
  same(readdirSync(around), ['local']);
  rmSync(around, { recursive: true, maxRetries: 5 });
}
