import { expect, test } from 'vitest';
import { printable, webSocketUrl } from '../../src/transport/address.js';

test.each([
  ['hub', 'ws://hub:7000/'],
  [' hub:81 ', 'ws://hub:81/'],
  ['hub:80', 'ws://hub/'],
  ['tcp://hub', 'ws://hub:7000/'],
  ['tcp://hub:11000', 'ws://hub:11000/'],
  ['http://hub/a/b', 'ws://hub/a/b'],
  ['HTTPS://hub/a#b', 'wss://hub/a'],
  ['wss://hub:8443', 'wss://hub:8443/'],
  ['::1', 'ws://[::1]:7000/'],
  ['[::1]:81', 'ws://[::1]:81/'],
])('%s is %s', (address, url) => {
  expect(webSocketUrl(address).href).toBe(url);
});

test('credentials and queries are never printed', () => {
  expect(printable(webSocketUrl('wss://user:secret@hub/a?key=secret'))).toBe('wss://hub/a');
});
