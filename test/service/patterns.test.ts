import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PatternIndex } from '../../src/service/routing/patterns.js';

test('the index finds exactly the patterns that a regular expression would', () => {
  const text = (letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 6 });
  fc.assert(
    fc.property(
      fc.array(text('ab/*'), { maxLength: 30, size: 'max' }),
      text('ab/'),
      (patterns, topic) => {
        const index = new PatternIndex();
        const items = patterns.map((pattern) => ({ pattern }));
        for (const item of items) index.add(item);
        for (const item of items.splice(0, items.length / 3)) index.delete(item);
        const expected = items.filter(({ pattern }) =>
          RegExp(`^${pattern.replaceAll('*', '.*')}$`).test(topic),
        );
        const names = (found) => found.map(({ pattern }) => pattern).sort();
        expect(names(index.find(topic))).toEqual(names(expected));
      },
    ),
    { numRuns: 2000 },
  );
});
