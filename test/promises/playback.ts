// A recording is lines of `SIDE HEX`: each side's hello, and then its frames. What depends on timing is left out.
import { expect } from 'vitest';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { FrameReader } from '../../src/wire/frame-reader.js';
import { FrameWriter } from '../../src/wire/frame-writer.js';
import { MiB, until } from '../support/streams.js';

const { ops, blocks } = nodePlatform;
const TIMED = ['ack', 'ping', 'credit', 'want'];
/** Only the type of these is promised. */
const VARYING = [
  'version',
  'key',
  'message',
  'pid',
  'modifiedMs',
  'timeMs',
  'bytesSent',
  'bytesReceived',
];

/** Makes a function that takes one side's bytes, and gives `onFrame` its hello and each frame, with their bytes. */
function splitter(framing, onFrame) {
  let unsplit = Buffer.alloc(0);
  let greeted = false;
  const reader = new FrameReader(framing, 4 * MiB, ops, (frame, size) => {
    onFrame(frame, unsplit.subarray(0, size));
    unsplit = unsplit.subarray(size);
  });
  return (bytes) => {
    if (greeted) {
      unsplit = Buffer.concat([unsplit, bytes]);
      reader.push(bytes);
    } else {
      greeted = true;
      onFrame({ type: 'hello', payload: bytes.subarray(6) }, bytes);
    }
  };
}

export function recorder(framing, side, lines) {
  return splitter(framing, ({ type }, bytes) => {
    if (!TIMED.includes(type)) lines.push(`${side} ${bytes.toString('hex')}`);
  });
}

/** JSON where it is that, so that a later release may add fields, and scopes to their list. */
function shapeOf(bytes, varying) {
  const revive = (key, value) =>
    (VARYING.includes(key) || key === 'scopes') && value !== null ? varying(value) : value;
  try {
    return String(bytes)
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line, revive));
  } catch {
    return Buffer.from(bytes)
      .toString('latin1')
      .replace(/"(message|modifiedMs)":("(\\.|[^"])*"|[\d.]+)/g, '');
  }
}

/** What a side has said, however it was cut into frames. */
class Facts {
  known = {};
  lines = {};
  #streams = {};

  constructor(private varying) {}

  add({ type, id, name, meta, payload, count, code, kind }) {
    const { known, varying } = this;
    if (type === 'data')
      this.#streams[id] = Buffer.concat([this.#streams[id] ?? Buffer.alloc(0), payload]);
    // A stream that is a conversation in lines must have got as far as it had.
    if (type === 'data') this.lines[id] = String(this.#streams[id]).split('}\n').length;
    const bytes = type === 'end' ? this.#streams[id] : type === 'data' ? undefined : payload;
    const fact = {
      name,
      kind,
      code,
      meta: meta && shapeOf(meta, varying),
      bytes: bytes && shapeOf(Buffer.from(bytes), varying),
    };
    for (let n = 0; n < (type === 'done' ? count : 1); n++) known[`${type} ${id + 2 * n}`] = fact;
  }
}

/** Says what `side` once said, each part when the other has said all that had gone before it. */
export async function play(recording, framing, side, socket) {
  const promised = new Facts((value) =>
    Array.isArray(value) ? expect.arrayContaining(value) : expect.any(value.constructor),
  );
  const heard = new Facts((value) => value);
  let received = 0;
  socket.on(
    'message',
    splitter(framing, (frame, { length }) => {
      heard.add(frame);
      if (frame.type === 'hello' || frame.type === 'ack') return;
      received += length;
      if (greeted) acknowledge();
    }),
  );
  let greeted = false;
  const acknowledge = () => {
    const writer = new FrameWriter(framing, ops, blocks);
    writer.write({
      type: 'ack',
      received,
      timeUs: Math.round(1000 * performance.now()),
      delayUs: 0,
    });
    socket.send(writer.take().bytes);
  };
  const promise = splitter(framing, (frame) => promised.add(frame));
  const kept = () =>
    until(() => {
      expect(heard.known).toMatchObject(promised.known);
      for (const [id, count] of Object.entries(promised.lines))
        expect(heard.lines[id]).toBeGreaterThanOrEqual(count);
    });
  for (const [who, hex] of recording
    .trim()
    .split('\n')
    .map((line) => line.split(' '))) {
    if (who !== side) {
      promise(Buffer.from(hex, 'hex'));
      continue;
    }
    await kept();
    socket.send(Buffer.from(hex, 'hex'));
    greeted = true;
  }
  await kept();
}
