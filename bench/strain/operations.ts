// Each service's operations, at a count or size that is given. Each returns the way to undo what it has set up.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { type AppConfig, join, type Peer } from '../../src/index.js';

export interface Scene {
  peer: Peer;
  url: string;
  /** What the hub serves. */
  files: string;
}

type Undo = () => unknown;
type Operation = [usual: number, run: (scene: Scene, size: number) => Promise<Undo | undefined>];

export const APPS: AppConfig[] = [
  { name: 'Copy', command: ['cat'], maxInstances: 'inf' },
  { name: 'Talk', command: ['head', '/dev/zero', '-c'], maxInstances: 'inf' },
];

const MB = 1e6;

export function times<Result>(
  count: number,
  make: (n: number) => Result,
): Promise<Awaited<Result>[]> {
  return Promise.all(Array.from({ length: count }, (_, n) => make(n)));
}

export function fillFolder(folder: string, count: number, name = (n: number) => `f${n}`): void {
  mkdirSync(folder, { recursive: true });
  for (let n = 0; n < count; n++) writeFileSync(`${folder}/${name(n)}`, 'x');
}

export function post(url: string, body: string | FormData | URLSearchParams): Promise<number> {
  return fetch(`${url.replace('ws', 'http')}/messages`, { method: 'POST', body }).then(
    ({ status }) => status,
  );
}

export const objects = (bytes: number): string => `{"a":[${'{},'.repeat(bytes / 3)}{}]}`;

const closing =
  (all: { close(): unknown }[]): Undo =>
  () =>
    Promise.all(all.map((each) => each.close()));

function retainedThen(pattern: (n: number) => string): Operation[1] {
  return async ({ peer }, count) => {
    const retain = (text: string) =>
      times(count, (n) => peer.publish(`dev/${n}/state`, text, { retain: true }));
    await retain('on');
    const all = await times(count, (n) => peer.subscribe(pattern(n)));
    await Promise.all(all.map((each) => each.next()));
    return async () => {
      await closing(all)();
      await retain('');
    };
  };
}

export const OPERATIONS: Record<string, Operation> = {
  'Peers join, each hears a request by name': [
    100,
    async ({ peer, url }, count) => {
      const all = await times(count, (n) => join(url, { name: `p${n}`, proxy: false }));
      await Promise.all(all.map((each) => each.respond('status', () => 'ok')));
      await times(count, (n) => peer.request('status', '', { to: `p${n}` }));
      await peer.control.peers();
      return closing(all);
    },
  ],
  'Responders of one name, kept busy': [
    400,
    async ({ peer }, count) => {
      const all = await times(count, () =>
        peer.respond('work', async () => 'done', { concurrency: 1 }),
      );
      await times(10 * count, () => peer.request('work', ''));
      return closing(all);
    },
  ],
  'Requests that wait for a responder': [
    400,
    async ({ peer }, count) => {
      const replies = times(count, (n) =>
        peer.request(`late/${n}`, 'x'.repeat(1000), { wait: true }),
      );
      await peer.ping();
      return async () => {
        const all = await times(count, (n) => peer.respond(`late/${n}`, () => ''));
        await replies;
        await closing(all)();
      };
    },
  ],
  'Retained topics, then dev/N/*': [1500, retainedThen((n) => `dev/${n}/*`)],
  'Retained topics, then */N/*': [1500, retainedThen((n) => `*/${n}/*`)],
  'Wildcards, and publications that match none': [
    1500,
    async ({ peer }, count) => {
      const all = await times(count, (n) => peer.subscribe(`*/sensor${n}`));
      await times(count, (n) => peer.publish(`elsewhere/${n}`, 'x'));
      return closing(all);
    },
  ],
  'Publishers of one topic': [
    1500,
    async ({ peer }, count) => {
      const all = await times(count, () => peer.publisher('shared'));
      return () => Promise.all(all.map((each) => each.end()));
    },
  ],
  'Publishers that wait for wildcards': [
    100,
    async ({ peer }, count) => {
      const opened = times(count, (n) =>
        peer.publisher(`cam/${n}/frames`, { waitForSubscribers: 1 }),
      );
      const all = await times(count, (n) => peer.subscribe(`cam/${n}/*`));
      await Promise.all((await opened).map((each) => each.end()));
      return closing(all);
    },
  ],
  Commands: [
    2000,
    async ({ peer, url }, count) => {
      const other = await join(url, { name: 'wall', proxy: false });
      await other.control.onCommand(() => {});
      await times(count, () => peer.control.send('x = 1', { to: 'wall' }));
      return closing([other]);
    },
  ],
  'A message on the bus, and the last read back, bytes': [
    1.5 * MB,
    async ({ peer }, bytes) => {
      await peer.bus.send(objects(bytes));
      await peer.bus.lastText();
      return () => peer.bus.send({});
    },
  ],
  'A form posted to the bus, bytes': [
    1.5 * MB,
    async ({ peer, url }, bytes) => {
      const form = new FormData();
      form.set('message', objects(bytes));
      await post(url, form);
      await post(url, new URLSearchParams({ message: objects(bytes) }));
      return () => peer.bus.send({});
    },
  ],
  'A file put and read, bytes': [
    20 * MB,
    async ({ peer }, bytes) => {
      await peer.files.put(Buffer.alloc(bytes), 'one');
      await buffer(peer.files.read('one'));
      return () => peer.files.remove('one');
    },
  ],
  'Files listed, got by a pattern, put back and removed': [
    300,
    async ({ peer, files }, count) => {
      fillFolder(`${files}/many`, count);
      await peer.files.list('many');
      await peer.files.getAll(['many/f*'], `${files}-got/`);
      await peer.files.put(`${files}-got`, 'many/again');
      rmSync(`${files}-got`, { recursive: true });
      return () => peer.files.remove('many', { recursive: true });
    },
  ],
  'Apps started, listed and stopped': [
    20,
    async ({ peer }, count) => {
      const all = await times(count, () => peer.apps.start('Copy'));
      await peer.apps.running();
      return () => Promise.all(all.map((app) => app.stop().then(() => app.waitFor())));
    },
  ],
  "An app's output, bytes": [
    20 * MB,
    async ({ peer }, bytes) => {
      for await (const _ of (await peer.apps.start('Talk', { args: [String(bytes)] })).output());
    },
  ],
  'A data item, bytes': [
    10 * MB,
    async ({ peer }, bytes) =>
      void (await peer.data.get('zeros', undefined, { size: bytes, run: performance.now() })),
  ],
};
