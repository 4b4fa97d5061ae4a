import { afterEach, expect, test, vi } from 'vitest';
import { proxyFor } from '../../src/transport/node/proxy.js';

afterEach(() => void vi.unstubAllEnvs());

test.each([
  ['lab.test', 'hub.lab.test', true],
  ['lab.test', 'lab.test.', true],
  ['lab.test', 'otherlab.test', false],
  ['a.test , .LAB.test', 'hub.lab.test', true],
  ['*.lab.test', 'hub.lab.test', true],
  ['*', 'hub.lab.test', true],
  ['', 'hub.lab.test', false],
  ['lab.test:7000', 'lab.test:7000', true],
  ['lab.test:7000', 'lab.test:7001', false],
  ['lab.test:80', 'lab.test', true],
  ['10.0.0.0/8', '10.2.3.4:7000', true],
  ['10.0.0.0/8', '11.2.3.4', false],
  ['10.0.0.0/33', '10.0.0.0', false],
  ['10.0.0.1', '10.0.0.11', false],
  ['::1', '[::1]:7000', true],
  ['[::1]:7000', '[::1]:7000', true],
  ['fd00::/8', '[fd12::7]', true],
  ['fd00::/8', 'hub.lab.test', false],
])('with NO_PROXY=%s, %s goes direct: %s', (exceptions, host, direct) => {
  vi.stubEnv('HTTPS_PROXY', 'proxy.test:3128');
  vi.stubEnv('NO_PROXY', exceptions);
  expect(proxyFor(new URL(`ws://${host}`), undefined)?.href).toBe(
    direct ? undefined : 'http://proxy.test:3128/',
  );
});
