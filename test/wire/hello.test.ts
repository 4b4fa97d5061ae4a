import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { decodeHello, encodeHello } from '../../src/wire/hello.js';
import { HELLO, helloBytes, hex, specBlock } from '../support/spec.js';

const { ops } = nodePlatform;
const [, prefix, json] = /^([^{]+)(.*)$/.exec(specBlock('hello'));
const BYTES = Buffer.concat([hex(prefix), Buffer.from(json)]);

test("the specification's hello is written, and read only once it is whole", () => {
  expect(encodeHello(ops, HELLO)).toEqual(BYTES);
  for (let size = 0; size < BYTES.length; size++)
    expect(decodeHello(ops, BYTES.subarray(0, size))).toBeUndefined();
  expect(decodeHello(ops, Buffer.concat([BYTES, hex('0b00')]))).toEqual({
    hello: { ...HELLO, features: [] },
    size: BYTES.length,
  });
});

test("a later release's version, features and fields are accepted", () => {
  const later = {
    ...HELLO,
    version: 7,
    features: ['x'],
    limits: { ...HELLO.limits, maxX: 1 },
    x: 1,
  };
  expect(decodeHello(ops, helloBytes(later)).hello).toEqual({
    ...HELLO,
    version: 7,
    features: ['x'],
  });
});

test.each([
  [Buffer.from('G'), /not a Muxline hello/],
  [hex('4d55584c 4001'), /larger than/],
  [hex('4d55584c 0001 7b'), /not JSON/],
  [helloBytes({ ...HELLO, framing: 'other' }), /framing/],
  [helloBytes({ ...HELLO, limits: { ...HELLO.limits, maxOpenStreams: 0 } }), /maxOpenStreams/],
])('a malformed hello names its fault (%#)', (bytes, message) => {
  expect(() => decodeHello(ops, bytes)).toThrow(message);
});

test('any JSON in any field gives a hello or PROTOCOL_ERROR', () => {
  const field = fc.constantFrom(
    ...Object.keys(HELLO),
    'features',
    'chunkSize',
    'error',
    'token',
    'session',
  );
  fc.assert(
    fc.property(fc.dictionary(field, fc.jsonValue()), (fields) => {
      try {
        expect(decodeHello(ops, helloBytes({ ...HELLO, ...fields })).size).toBeGreaterThan(6);
      } catch (error) {
        expect(error.code).toBe('PROTOCOL_ERROR');
      }
    }),
    { numRuns: 1000 },
  );
});
