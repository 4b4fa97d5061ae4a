import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PatternIndex, TopicIndex } from '../../src/service/routing/patterns.js';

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

test('the reverse index finds exactly the topics that a regular expression would, in the order added', () => {
  const text = (letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 9 });
  fc.assert(
    fc.property(
      fc.uniqueArray(text('a//:é'), { maxLength: 40, size: 'max' }),
      text('a/:**'),
      (topics, pattern) => {
        const index = new TopicIndex();
        for (const topic of topics) index.add(topic);
        for (const topic of topics.splice(0, topics.length / 3)) index.delete(topic);
        const expected = topics.filter((topic) =>
          RegExp(`^${pattern.replaceAll('*', '.*')}$`).test(topic),
        );
        expect([...index.find(pattern)]).toEqual(expected);
      },
    ),
    { numRuns: 2000 },
  );
});

test.each(['*/sensorN', 'building/floor/*/sN', '*/N/*', 'dev/N/*', 'a/*/N/*/z'])(
  'of 10,000 patterns like %s, a topic is tried against a handful',
  (form) => {
    const index = new PatternIndex();
    let looks = 0;
    for (let n = 10_000; n < 20_000; n++) {
      index.add({
        get pattern() {
          looks++;
          return form.replace('N', n);
        },
      });
    }
    looks = 0;
    expect(index.find(form.replace('N', 12_345).replaceAll('*', 'x'))).toHaveLength(1);
    expect(looks).toBeLessThan(10);
  },
);
