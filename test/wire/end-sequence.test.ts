import fc from 'fast-check';
import { expect, test } from 'vitest';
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

test.each([200, 3000])(
  'it is found at every offset before %i more bytes, and only whole',
  (more) => {
    for (let at = 0; at < 2300; at++) {
      const bytes = Buffer.concat([Buffer.alloc(at, 0xff), END, Buffer.alloc(more)]);
      const found = [
        findEndSequence(bytes, 0, bytes.length),
        findEndSequence(bytes, 0, at + 32),
        findEndSequence(bytes, at, at + 32),
        findEndSequence(bytes, 0, at + 31),
        findEndSequence(bytes, at + 1, bytes.length),
      ];
      expect(found).toEqual([at, at, at, -1, -1]);
    }
  },
);

test('the scanner agrees with indexOf among near misses', () => {
  const place = fc.integer({ min: 0, max: 31 });
  const piece = fc.oneof(
    fc.constant(END),
    place.map((at) => END.subarray(0, at)),
    place.map((at) => END.subarray(at)),
    place.map((at) => END.map((byte, index) => (index === at ? byte ^ 1 : byte))),
    fc.uint8Array({ maxLength: 200, size: 'max' }),
  );
  // Short and long reads are scanned in different ways.
  const lead = fc.constantFrom(0, 450, 600);
  fc.assert(
    fc.property(fc.array(piece), fc.nat(64), lead, (pieces, from, plain) => {
      const bytes = Buffer.concat([Buffer.alloc(plain), ...pieces, Buffer.alloc(4 * plain)]);
      expect(findEndSequence(bytes, from, bytes.length)).toBe(bytes.indexOf(END, from));
    }),
    { numRuns: 3000 },
  );
});
