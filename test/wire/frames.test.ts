import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { FrameReader } from '../../src/wire/frame-reader.js';
import { FrameWriter } from '../../src/wire/frame-writer.js';
import { joined } from '../fuzz/mutate.js';
import { FRAMINGS } from '../support/pairs.js';
import { END, hex, specBlock } from '../support/spec.js';
import { KiB, MiB, noise } from '../support/streams.js';

const { ops, blocks } = nodePlatform;

function read(framing, chunks, maxFrameBytes = 4 * MiB, byteOps = ops) {
  const frames = [];
  let counted = 0;
  const reader = new FrameReader(framing, maxFrameBytes, byteOps, (frame, size) => {
    frames.push(joined(frame));
    counted += size;
  });
  for (const chunk of chunks) reader.push(chunk);
  return { frames, counted };
}

function write(framing, frames) {
  const writer = new FrameWriter(framing, ops, blocks);
  for (const frame of frames) writer.write(frame);
  return Buffer.from(writer.take().bytes);
}

function* cutUp(bytes, sizes) {
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const size = sizes[turn % sizes.length];
    yield bytes.subarray(at, at + size);
    at += size;
  }
}

const protocolError = (message = /./) =>
  expect.objectContaining({ code: 'PROTOCOL_ERROR', message: expect.stringMatching(message) });

const VECTORS = specBlock('vectors')
  .split('\n')
  .map((line) => {
    const [, framing, bytes, json] = /^(\S+)([^{]+)(.*)$/.exec(line);
    const frame = JSON.parse(json, (key, value) => (key === 'payload' ? hex(value) : value));
    return { framing, bytes: hex(bytes), frame };
  });

describe.each(FRAMINGS)('%s framing', (framing) => {
  const vectors = VECTORS.filter((vector) => [framing, 'both'].includes(vector.framing));
  const payloadOf = (bytes) =>
    framing === 'length'
      ? `${bytes.length / 2} ${bytes}`.padStart(bytes.length + 3, '0')
      : `${bytes} END`;

  test.each(vectors)(
    "the specification's $frame.type frame is written and read",
    ({ bytes, frame }) => {
      expect(write(framing, [frame])).toEqual(bytes);
      expect(read(framing, [bytes])).toEqual({ frames: [frame], counted: bytes.length });
    },
  );

  test('input split at any offset, or fed byte by byte, gives the same frames', () => {
    const bytes = Buffer.concat(vectors.map((vector) => vector.bytes));
    const expected = { frames: vectors.map((vector) => vector.frame), counted: bytes.length };
    for (let at = 0; at <= bytes.length; at++) {
      expect(read(framing, [bytes.subarray(0, at), bytes.subarray(at)])).toEqual(expected);
    }
    expect(read(framing, cutUp(bytes, [1]))).toEqual(expected);
  });

  test('any frames survive any splits', () => {
    const place = fc.nat(32);
    const payload = fc
      .array(
        fc.oneof(
          fc.constant(END),
          place.map((at) => END.subarray(at)),
          place.map((at) => END.subarray(0, at)),
          fc.uint8Array(),
        ),
      )
      .map((pieces) => Buffer.concat(pieces));
    const id = fc.maxSafeNat();
    const text = fc.string({ unit: 'binary', maxLength: 60, size: 'max' });
    const frame = fc.oneof(
      fc.record({ type: fc.constant('data'), id, payload }),
      fc.record({ type: fc.constant('message'), id, name: text, meta: text, payload }),
      fc.record({ type: fc.constant('credit'), id, bytes: id }),
      fc.record({ type: fc.constant('fail'), id, code: text, message: text }),
    );
    fc.assert(
      fc.property(
        fc.array(frame),
        fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 }),
        (frames, sizes) => {
          expect(read(framing, cutUp(write(framing, frames), sizes)).frames).toEqual(frames);
        },
      ),
      { numRuns: 500 },
    );
  });

  test.each([120, 121, 122, 123, 16375, 16376, 16377, 16378, 65536])(
    'a header with %i bytes of meta',
    (size) => {
      const frame = {
        type: 'message',
        id: 1,
        name: 'ab',
        meta: 'm'.repeat(size),
        payload: noise(16 * KiB),
      };
      expect(read(framing, [write(framing, [frame])]).frames).toEqual([frame]);
    },
  );

  test.each([
    ['end sequences', END],
    ['near misses', END.subarray(0, 31)],
    ['one byte of the sequence', END.subarray(0, 1)],
  ])('a payload of %s arrives exactly, and is copied a bounded number of times', (_name, unit) => {
    const payload = Buffer.alloc(4 * MiB, unit);
    const bytes = write(framing, [{ type: 'data', id: 1, payload }]);
    let allocated = 0;
    const counting = {
      ...ops,
      alloc: (size) => {
        allocated += size;
        return ops.alloc(size);
      },
    };
    const { frames } = read(framing, cutUp(bytes, [7]), 4 * MiB, counting);
    expect(frames).toHaveLength(1);
    expect(frames[0].payload.equals(payload)).toBe(true);
    expect(bytes.length).toBeLessThan(2.1 * payload.length);
    expect(allocated).toBeLessThan(8 * bytes.length);
  });

  test.each([
    ['plain', Buffer.of(1)],
    ['cut', END],
  ])('a %s frame is accepted at the limit and refused just over it', (_name, unit) => {
    const frameOf = (size) => [
      write(framing, [{ type: 'data', id: 1, payload: Buffer.alloc(size, unit) }]),
    ];
    expect(read(framing, frameOf(16 * KiB), 16 * KiB).frames).toHaveLength(1);
    expect(() => read(framing, frameOf(16 * KiB + 1), 16 * KiB)).toThrow(
      protocolError(/maxFrameBytes/),
    );
  });

  test('unknown frames, fields and payloads are skipped, and counted', () => {
    const bytes = hex(
      `7f 02 aabb  fe 01 aa ${payloadOf('0102')}  05 03 07 aabb  8b 00 ${payloadOf('01')}`,
    );
    expect(read(framing, [bytes])).toEqual({
      frames: [{ type: 'unknown' }, { type: 'unknown' }, { type: 'end', id: 7 }, { type: 'ping' }],
      counted: bytes.length,
    });
  });

  test.each([
    ['a short header', '06 01 05', /ends before its fields/],
    ['a huge header', '04 ffff7f', /header is larger/],
    ['a number over 2^53', '05 08 ffffffffffffff7f', /larger than 2\^53/],
    ['an endless number', '05 808080808080808080', /larger than 2\^53/],
    ['a name beyond its header', '02 03 01 09 61', /ends in a handler name/],
    ['a name of 256 bytes', `02 8402 01 8002 ${'61'.repeat(256)} 00`, /longer than 255/],
    ['an unknown kind of stream', '03 07 01 01 78 00 09 00 00', /unknown kind/],
    ['an empty part', '00 00', /part frame is empty/],
    ['a flood of empty frames', '04 01 01'.repeat(1025), /carry nothing/],
  ])('%s is a protocol error', (_name, bytes, message) => {
    expect(() => read(framing, [hex(bytes)])).toThrow(protocolError(message));
  });

  test('arbitrary bytes give frames or PROTOCOL_ERROR, the same however they are split', () => {
    const piece = fc.oneof(
      fc.uint8Array(),
      fc.uint8Array({ max: 14 }),
      fc.constant(END),
      fc
        .tuple(fc.constantFrom(...vectors), fc.nat(), fc.nat(255))
        .map(([{ bytes }, at, byte]) =>
          bytes.map((old, index) => (index === at % bytes.length ? byte : old)),
        ),
    );
    const outcome = (chunks) => {
      try {
        return read(framing, chunks, 16 * KiB);
      } catch (error) {
        expect(error).toEqual(protocolError());
        return error.message;
      }
    };
    fc.assert(
      fc.property(fc.array(piece), fc.integer({ min: 1, max: 40 }), (pieces, size) => {
        const bytes = Buffer.concat(pieces);
        expect(outcome(cutUp(bytes, [size]))).toEqual(outcome([bytes]));
      }),
      { numRuns: 3000 },
    );
  });
});
