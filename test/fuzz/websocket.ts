// Our reader of WebSocket frames against that of `ws`, on frames that are mostly valid.
import { deepStrictEqual as same } from 'node:assert/strict';
import type { Writable } from 'node:stream';
import * as ws from 'ws';
import { MAX_WEBSOCKET_MESSAGE_BYTES } from '../../src/base/limits.js';
import type { Role } from '../../src/session/settings.js';
import { WebSocketReader } from '../../src/transport/node/websocket-frames.js';
import type { Dice } from './dice.js';
import { cutUp } from './mutate.js';

const { Receiver } = ws as unknown as { Receiver: new (options: object) => Writable };

interface Heard {
  data: Buffer[];
  pings: string[];
  end?: string;
}

function frame(dice: Dice, role: Role, first: number, payload: Buffer): Buffer {
  const masked = (role === 'server') !== dice.oneIn(60);
  const size = dice.oneIn(60)
    ? dice.pick([MAX_WEBSOCKET_MESSAGE_BYTES + 1, 2 ** 40])
    : payload.length;
  const extended = size > 0xffff || dice.oneIn(30) ? 8 : size > 125 || dice.oneIn(30) ? 2 : 0;
  const length = Buffer.alloc(8);
  length.writeUIntBE(size, 2, 6);
  const mask = dice.bytes(masked ? 4 : 0);
  return Buffer.concat([
    Buffer.of(first, (masked ? 0x80 : 0) | (extended === 8 ? 127 : extended === 2 ? 126 : size)),
    length.subarray(8 - extended),
    mask,
    payload.map((byte, at) => byte ^ (mask[at % 4] ?? 0)),
  ]);
}

function frames(dice: Dice, role: Role): Buffer {
  const all: Buffer[] = [];
  let open = false;
  for (let left = 1 + dice.below(12); left > 0 || open; left--) {
    let payload = dice.bytes(dice.pick([0, 1, 2, 3, 95, 96, 125, 126, 1000, 20_000, 65_536]));
    let first: number;
    if (dice.oneIn(4)) {
      first = 0x80 | dice.pick([9, 9, 9, 10, 10, 8]);
      const code = dice.pick([
        999, 1000, 1003, 1004, 1006, 1007, 1014, 1015, 2999, 3000, 4999, 5000,
      ]);
      if (first === 0x88) payload = Buffer.concat([Buffer.of(code >> 8, code), payload]);
      payload = payload.subarray(0, dice.pick([0, 1, 2, 2, 3, 125, 126]));
    } else {
      first = (dice.oneIn(3) ? 0 : 0x80) | (open ? 0 : 2);
      open = first < 0x80;
    }
    if (dice.oneIn(30)) first = dice.below(256);
    // Text is left out, since only `ws` checks that it is UTF-8.
    all.push(frame(dice, role, (first & 0x0f) === 1 ? first + 1 : first, payload));
  }
  return Buffer.concat(all);
}

function byWs(bytes: Buffer, role: Role): Promise<Heard> {
  const heard: Heard = { data: [], pings: [] };
  const receiver = new Receiver({
    isServer: role === 'server',
    maxPayload: MAX_WEBSOCKET_MESSAGE_BYTES,
  });
  return new Promise((resolve) => {
    receiver
      .on('message', (data) => heard.data.push(data))
      .on('ping', (data) => heard.pings.push(data.toString('hex')))
      .on('conclude', (code) => resolve({ ...heard, end: `closed with ${code}` }))
      .on('error', ({ code }: NodeJS.ErrnoException) =>
        resolve({ ...heard, end: code?.endsWith('MESSAGE_LENGTH') ? 'too large' : 'malformed' }),
      )
      .write(Buffer.from(bytes), (error) => error || resolve(heard));
  });
}

function byUs(pieces: Iterable<Uint8Array>, role: Role): Heard {
  const heard: Heard = { data: [], pings: [] };
  const reader = new WebSocketReader(role, {
    data: (data) => heard.data.push(Buffer.from(data)),
    ping: (data) => heard.pings.push(Buffer.from(data).toString('hex')),
    close: (code) => Object.assign(heard, { end: `closed with ${code}` }),
    broken: (code) => Object.assign(heard, { end: code === 1009 ? 'too large' : 'malformed' }),
  });
  for (const piece of pieces) reader.push(piece);
  return heard;
}

/** Returns how the frames ended. */
export async function webSocketFrames(dice: Dice): Promise<string | undefined> {
  const role = dice.pick(['client', 'server'] as const);
  const bytes = frames(dice, role);
  const expected = await byWs(bytes, role);
  const whole = byUs([Buffer.from(bytes)], role);
  const [messages, data] = [Buffer.concat(expected.data), Buffer.concat(whole.data)];
  same([whole.pings, whole.end], [expected.pings, expected.end]);
  // We pass on the start of a message that `ws` still waits for the end of.
  same(data.subarray(0, messages.length), messages);
  const cut = byUs(cutUp(bytes, dice), role);
  same({ ...cut, data: Buffer.concat(cut.data) }, { ...whole, data });
  return expected.end;
}
