import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { unchecked, withContract } from '../../src/index.js';
import { scratchFolder } from '../support/cleanups.js';
import { built, start } from '../support/command.js';
import { pair } from '../support/hubs.js';
import { pipePair } from '../support/pairs.js';
import { expectFailure } from '../support/streams.js';

const contract = {
  scale: {
    args: z.object({ points: z.array(z.object({ x: z.number() })), by: z.number().default(2) }),
    result: z.object({ xs: z.array(z.number()) }),
  },
  named: {
    args: z.string().refine(async (name) => name !== 'taken', 'is taken'),
    result: unchecked(),
  },
};

describe.each([
  ['dispatchers', async () => Object.values(pipePair())],
  ['peers', () => pair().then(({ asker, worker }) => [asker, worker])],
])('between %s', (_name, ends) => {
  test('a handler gets checked arguments, and a bad one is refused by its field', async () => {
    const [near, far] = (await ends()).slice(0, 2).map((end) => withContract(end, contract));
    await far.handle('scale', ({ points, by }) => ({ xs: points.map(({ x }) => x * by) }));
    await far.handle('named', (name) => name);
    expect(await near.call('scale', { points: [{ x: 1 }] })).toEqual({ xs: [2] });
    await expectFailure(
      near.call('scale', { points: [{ x: 1 }, { x: '2' }] }),
      'INVALID_ARGUMENT',
      'The argument of "scale" is not valid at "points.1.x"',
    );
    expect(await near.call('named', 'free')).toBe('free');
    await expectFailure(near.call('named', 'taken'), 'INVALID_ARGUMENT', 'is taken');
    await expectFailure(near.call('toString'), 'INVALID_ARGUMENT', 'has no call "toString"');
  });

  test('the caller checks the result', async () => {
    const [near, far] = await ends();
    await far.handle('scale', () => ({ xs: ['1'] }));
    await expectFailure(
      withContract(near, contract).call('scale', { points: [] }),
      'INVALID_ARGUMENT',
      'The result of "scale" is not valid at "xs.0"',
    );
  });
});

test('a contract whose entries are no validators is refused', () => {
  for (const add of [z.number(), { args: { a: z.number() } }, () => {}, null])
    expect(() => withContract({}, { add })).toThrow('"add" must be { args, result }');
});

test('a wrong name, argument or result is a type error, and a right one is not', async () => {
  const folder = scratchFolder();
  const modules = fileURLToPath(new URL('../../node_modules', import.meta.url));
  const lines = (target) => `{
    const calls = withContract(${target}, contract);
    calls.handle('add', ({ a, b }, { signal }) => (signal.aborted ? 0 : a + b));
    calls.handle('log', async (line) => void line.length);
    const sum: number = await calls.call('add', { a: 1 }, { timeoutMs: 5 });
    await calls.call('now');
    calls.call('sum', { a: 1, b: 2 }); // wrong
    calls.handle('sum', () => 1); // wrong
    calls.call('add', { a: '1' }); // wrong
    calls.call('add'); // wrong
    calls.call('log', 7); // wrong
    calls.call('add', { a: 1 }, { timeoutMs: '5' }); // wrong
    calls.handle('add', ({ c }) => 1); // wrong
    calls.handle('add', async () => 'three'); // wrong
    const text: string = await calls.call('add', { a: 1 }); // wrong
  }`;
  const source = `import { connect, join, unchecked, withContract } from '${built('src/index.js')}';
    import { z } from '${modules}/zod/index.js';
    const contract = {
      add: { args: z.object({ a: z.number(), b: z.number().default(0) }), result: z.number() },
      log: { args: unchecked<string>() },
      now: { result: unchecked<number>() },
    };
    ${lines("await connect('a')")}
    ${lines("await join('a')")}`;
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: 'nodenext',
    types: ['node'],
    typeRoots: [`${modules}/@types`],
    skipLibCheck: true,
  };
  writeFileSync(`${folder}/use.mts`, source);
  writeFileSync(`${folder}/tsconfig.json`, JSON.stringify({ compilerOptions, files: ['use.mts'] }));
  const { stdout } = await start(`${modules}/.bin/tsc`, ['-p', folder]).result;
  const refused = [...stdout.matchAll(/use\.mts\((\d+),/g)].map(([, line]) => Number(line));
  expect([...new Set(refused)], stdout).toEqual(
    source.split('\n').flatMap((line, at) => (line.endsWith('// wrong') ? at + 1 : [])),
  );
});
