import fc from 'fast-check';
import { expect, test } from 'vitest';
import { viewOf } from '../../src/wire/byte-ops.js';
import { END_SEQUENCE, findEndSequence } from '../../src/wire/end-sequence.js';
import { END } from '../support/spec.js';

test('the sequence is the one in the specification', () => {
  expect(Buffer.from(END_SEQUENCE)).toEqual(END);
});

test('it cannot overlap itself or occur in UTF-8', () => {
  for (let size = 1; size < END.length; size++)
    expect(END.subarray(0, size)).not.toEqual(END.subarray(-size));
  expect(END).toContain(0xff);
});

test('it is found at every offset, and not when one byte is out of range', () => {
  for (let at = 0; at < 300; at++) {
    const view = viewOf(Buffer.concat([Buffer.alloc(at, 0xff), END, Buffer.alloc(200)]));
    expect(findEndSequence(view, 0, at + 232)).toBe(at);
    expect(findEndSequence(view, 0, at + 32)).toBe(at);
    expect(findEndSequence(view, at, at + 32)).toBe(at);
    expect(findEndSequence(view, 0, at + 31)).toBe(-1);
    expect(findEndSequence(view, at + 1, at + 232)).toBe(-1);
  }
});

test('the scanner agrees with indexOf among near misses', () => {
  const place = fc.integer({ min: 0, max: 31 });
  const piece = fc.oneof(
    fc.constant(END),
    place.map((at) => END.subarray(0, at)),
    place.map((at) => END.subarray(at)),
    place.map((at) => END.map((byte, index) => (index === at ? byte ^ 1 : byte))),
    fc.uint8Array({ maxLength: 200, size: 'max' }),
  );
  fc.assert(
    fc.property(fc.array(piece), fc.nat(64), (pieces, from) => {
      const bytes = Buffer.concat(pieces);
      expect(findEndSequence(viewOf(bytes), from, bytes.length)).toBe(bytes.indexOf(END, from));
    }),
    { numRuns: 3000 },
  );
});
