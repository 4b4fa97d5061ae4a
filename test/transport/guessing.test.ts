import { expect, test } from 'vitest';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { connect, listen } from '../../src/index.js';
import { Guessing, sourceOf } from '../../src/transport/node/guessing.js';
import { closeLater } from '../support/cleanups.js';
import { expectFailure } from '../support/streams.js';

test('after five wrong tokens an address waits, longer each time, and is forgiven after a quiet minute', () => {
  let now = 0;
  const delays = [];
  const guessing = new Guessing({ now: () => now, after: (ms) => delays.push(ms) }, 10_000);
  guessing.right('here', 'known');
  for (let n = 0; n < 12; n++) {
    guessing.pause('here', `${n}`);
    guessing.wrong('here', `${n}`);
  }
  expect(delays).toEqual([50, 100, 200, 400, 800, 1000, 1000]);
  expect([guessing.pause('here', 'known'), guessing.pause('there', 'new')]).toEqual([
    undefined,
    undefined,
  ]);
  now = 60_000;
  expect(guessing.pause('here', 'new')).toBeUndefined();
});

test.each([
  ['203.0.113.5', '198.51.100.1', '203.0.113.5'],
  ['::ffff:203.0.113.5', undefined, '203.0.113.5'],
  ['127.0.0.1', '10.9.9.9, 198.51.100.1', '198.51.100.1'],
  ['127.0.0.1', 'nonsense', '127.0.0.1'],
  ['2001:db8::5', undefined, '2001:db8:0:0'],
  ['2001:db8:1:2:3:4:5:6', undefined, '2001:db8:1:2'],
])('%s, forwarding for %s, counts as %s', (remoteAddress, forwarded, source) => {
  expect(sourceOf({ socket: { remoteAddress }, headers: { 'x-forwarded-for': forwarded } })).toBe(
    source,
  );
});

test('a server slows a guesser, and lets in others from the same address', async ({
  onTestFinished,
}) => {
  const { clock } = nodePlatform;
  const [after, delays] = [clock.after, []];
  clock.after = (ms, ...rest) => delays.push(ms) && after(ms, ...rest);
  onTestFinished(() => {
    clock.after = after;
  });
  const { url } = closeLater(await listen({ port: 0, token: 'the right one' }, () => {}));
  for (let n = 0; n < 6; n++)
    await expectFailure(connect(url, { token: `guess ${n}` }), 'UNAUTHORIZED');
  for (let n = 0; n < 2; n++) closeLater(await connect(url, { token: 'the right one' }));
  expect(delays.filter((ms) => ms === 50 || ms === 100)).toEqual([50, 100]);
});
