import { expect, test } from 'vitest';
import { plain, plainJson } from '../../cli/output.js';

const NAME = 'a\x1b[2J\u009b2J\u202egnp.exe é';

test("another peer's text cannot act on a terminal, or reverse what follows it", () => {
  expect(plain(NAME)).toBe('a\\x1b[2J\\x9b2J\\u202egnp.exe é');
});

test('nor can it in JSON, which keeps its meaning and its layout', () => {
  const json = plainJson(JSON.stringify({ NAME }, null, 2));
  expect(json).toBe('{\n  "NAME": "a\\u001b[2J\\u009b2J\\u202egnp.exe é"\n}');
  expect(JSON.parse(json)).toEqual({ NAME });
});
