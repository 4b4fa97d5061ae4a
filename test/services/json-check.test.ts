import fc from 'fast-check';
import { expect, test } from 'vitest';
import { atOnce } from '../../src/service/account.js';
import { checkJson } from '../../src/services/bus/node/json-check.js';

function passes(check) {
  try {
    check();
    return true;
  } catch {
    return false;
  }
}

const agrees = (text) =>
  void expect(
    passes(() => atOnce(checkJson(Buffer.from(text)))),
    text,
  ).toBe(passes(() => JSON.parse(text)));
const piece = fc.constantFrom(
  ...'{}[],:" \n\\-+.0eEu1aé',
  '"a"',
  '"a":',
  'true',
  'null',
  '\\u00e9',
  '\x01',
  'NaN',
);

test('it takes exactly what JSON.parse takes: of pieces in any order', () => {
  fc.assert(fc.property(fc.string({ unit: piece, maxLength: 7 }), agrees), { numRuns: 20_000 });
});

test('and of JSON with one change', () => {
  const changed = (json, at, drop, added) => {
    const place = at % (json.length + 1);
    agrees(json);
    agrees(json.slice(0, place) + added + json.slice(place + drop));
  };
  fc.assert(
    fc.property(fc.json(), fc.nat(), fc.nat(1), fc.oneof(piece, fc.constant('')), changed),
    { numRuns: 5000 },
  );
});
