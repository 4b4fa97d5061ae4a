import fc from 'fast-check';
import { expect, test } from 'vitest';
import { selects } from '../../src/service/identity.js';
import { matches, PatternIndex } from '../../src/service/routing/patterns.js';
import { SubscriberIndex } from '../../src/service/routing/subscriber-index.js';
import { TopicIndex } from '../../src/service/routing/topic-index.js';

const text = (letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 6 });

test('the index finds exactly the patterns that a regular expression would', () => {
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

test('a paused search goes on where it was, whatever is replaced meanwhile', () => {
  const changes = fc.array(fc.array(fc.nat(29), { maxLength: 20 }), { maxLength: 30, size: 'max' });
  fc.assert(
    fc.property(changes, fc.constantFrom('*', 't/*'), (steps, pattern) => {
      const index = new TopicIndex();
      const due = new Set(Array.from({ length: 30 }, (_, n) => `t/${n}`));
      for (const topic of due) index.add(topic);
      const search = index.find(pattern);
      for (const replaced of steps) {
        for (const n of replaced) {
          index.delete(`t/${n}`);
          index.add(`t/${n}`);
          due.delete(`t/${n}`);
        }
        const [first] = due;
        expect(search.next().value).toBe(first);
        due.delete(first);
      }
    }),
    { numRuns: 300 },
  );
});

test('subscribers are found by their publisher as a search through all finds them', () => {
  const word = text('a/*');
  const from = fc.oneof(
    fc.constant(undefined),
    fc.record({ name: word }),
    fc.record({ peer: word }),
    fc.record({ app: fc.nat(1), hub: fc.constantFrom('', 'a') }),
  );
  const publisher = fc.record({
    id: word,
    name: word,
    hub: fc.constantFrom('', 'a'),
    app: fc.option(fc.record({ id: fc.nat(1) }), { nil: undefined }),
  });
  const subscribers = fc.array(fc.record({ pattern: text('a**'), from }), {
    size: 'max',
    maxLength: 40,
  });
  fc.assert(
    fc.property(subscribers, text('a\x01'), publisher, (all, topic, who) => {
      const index = new SubscriberIndex();
      for (const each of all) index.add(each);
      for (const each of all.splice(0, all.length / 4)) expect(index.delete(each)).toBe(true);
      const chosen = (list) =>
        list.filter((each) => selects(each.from, who)).map((each) => all.indexOf(each));
      expect(chosen(index.find(topic, who)).sort()).toEqual(
        chosen(all.filter(({ pattern }) => matches(pattern, topic))).sort(),
      );
    }),
    { numRuns: 1000 },
  );
});

test("of 10,000 subscribers to one pattern, only a publisher's own is looked at", () => {
  const index = new SubscriberIndex();
  for (let n = 0; n < 10_000; n++) index.add({ pattern: 'sensors/*', from: { name: `dev${n}` } });
  expect(index.find('sensors/a', { id: 'x', name: 'dev7', hub: '' })).toHaveLength(1);
});
