import { expect, test } from 'vitest';
import { MuxlineError } from '../../src/index.js';
import { pair } from '../support/hubs.js';
import { expectFailure, MiB } from '../support/streams.js';

test('a call reaches a peer that handles it, with who asks', async () => {
  const { asker, worker } = await pair();
  const early = asker.call('same', 'early', { wait: true, to: 'worker' });
  await worker.handle('same', (value) => value);
  await worker.handle('who', async (_args, { from, meta }) => [from.name, meta]);
  expect(await early).toBe('early');
  for (const value of [undefined, null, '', { a: [1] }, 'é'.repeat(MiB)])
    expect(await asker.call('same', value)).toEqual(value);
  expect(await asker.call('who', undefined, { meta: 7 })).toEqual(['asker', 7]);
});

test('calls and requests reach each other, as JSON text', async () => {
  const { asker, worker } = await pair();
  await worker.handle('add', ({ a, b }) => a + b);
  await worker.respond('echo', (request) => request.text());
  await worker.respond('greet', () => 'hello');
  expect((await asker.request('add', '{"a": 1, "b": 2}')).text()).toBe('3');
  expect(await asker.call('echo', { a: 1 })).toEqual({ a: 1 });
  await expectFailure(asker.request('add', 'one'), 'INVALID_ARGUMENT', 'not JSON');
  await expectFailure(asker.call('greet'), 'HANDLER_FAILED', 'The reply to "greet" is not JSON');
});

test('each failure keeps its code', async () => {
  const { asker, worker } = await pair();
  await worker.handle('find', () => Promise.reject(new MuxlineError('NOT_FOUND', 'no such scan')));
  await worker.handle('bytes', () => ({ scan: new Uint8Array(1) }));
  await expectFailure(asker.call('find'), 'NOT_FOUND', 'no such scan');
  await expectFailure(asker.call('bytes'), 'HANDLER_FAILED', '"scan" in its result');
  await expectFailure(
    asker.call('find', { x: Infinity }),
    'INVALID_ARGUMENT',
    '"x" in the arguments',
  );
  await expectFailure(asker.call('nothing'), 'NO_RESPONDER');
  await expectFailure(worker.handle('a', 7), 'INVALID_ARGUMENT');
});
