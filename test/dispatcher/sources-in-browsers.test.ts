// A bundler's copy of Node's streams, read without Node's platform.
import { Readable } from 'node:stream';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { readableSteps } from '../../src/dispatcher/node/readable-steps.js';
import { adaptSources, openSource } from '../../src/dispatcher/source.js';

beforeAll(() => adaptSources(() => undefined));
afterAll(() => adaptSources(readableSteps));

test('it is read to its end', async () => {
  const reader = openSource(Readable.from([Buffer.from('ab')]), () => {});
  expect([...(await reader.read())]).toEqual([97, 98]);
  expect(await reader.read()).toBeUndefined();
});

test('it is destroyed when it is let go of unread', () => {
  const source = Readable.from(['a']);
  openSource(source, () => {}).release();
  expect(source.destroyed).toBe(true);
});

test('its failure is heard before the first read', async () => {
  const source = Readable.from(['a']);
  const heard = new Promise((resolve) => openSource(source, resolve));
  source.destroy(new Error('gone'));
  expect(await heard).toMatchObject({ message: 'gone' });
});
