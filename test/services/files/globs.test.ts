import fc from 'fast-check';
import { expect, test } from 'vitest';
import { excluderOf } from '../../../src/services/files/node/globs.js';

test('a pattern excludes exactly the paths that a regular expression would', () => {
  const text = (units, maxLength) => fc.string({ unit: fc.constantFrom(...units), maxLength });
  const RUNS = { '**': '.*', '*': '[^/]*', '?': '[^/]' };
  fc.assert(
    fc.property(
      text(['a', 'b', '/', '*a', '*/', '**b', '?'], 5),
      text('aab/', 9),
      (middle, path) => {
        const pattern = `?${middle}*`;
        const form = pattern.replace(/\*\*|[*?]/g, (run) => RUNS[run]);
        expect(excluderOf([pattern])(path, false)).toBe(RegExp(`(^|/)${form}$`).test(path));
      },
    ),
    { numRuns: 20_000 },
  );
});
