// @module-tag long
import { readdirSync, statSync, symlinkSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { join } from '../../../src/index.js';
import { SourceFile } from '../../../src/services/files/node/source-file.js';
import { Chunker, leastFor } from '../../../src/services/files/node/tree/chunks.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { eachWay, hashOf, save, treeOf } from '../../support/files.js';
import { KiB, MiB, noise, sha256 } from '../../support/streams.js';

const edits = fc.array(
  fc.record({ at: fc.nat(1000), removed: fc.nat(3000), added: fc.nat(3000), seed: fc.nat(99) }),
  { maxLength: 4 },
);

function edited(old, changes) {
  return changes.reduce((bytes, { at, removed, added, seed }) => {
    const start = Math.floor((bytes.length * at) / 1000);
    return Buffer.concat([
      bytes.subarray(0, start),
      noise(added, seed + 2),
      bytes.subarray(start + removed),
    ]);
  }, old);
}

describe.each(['put', 'get'])('a %s over an older file', (verb) => {
  test('sends little more than any edits', async () => {
    const { from, to, copy, peer } = await eachWay(verb);
    const moved = () => peer.dispatcher.stats().bytesSent + peer.dispatcher.stats().bytesReceived;
    const property = async (size, changes) => {
      const [old, before] = [noise(size), moved()];
      const bytes = edited(old, changes);
      save(`${to}/f`, old);
      save(`${from}/f`, bytes);
      const result = await copy('f');
      expect([result.sha256, hashOf(`${to}/f`)]).toEqual([sha256(bytes), sha256(bytes)]);
      expect(bytes.length - result.reusedBytes).toBeLessThanOrEqual(changes.length * 40 * KiB);
      expect(moved() - before).toBeLessThan(
        bytes.length - result.reusedBytes + 2 * KiB + size / 80,
      );
    };
    const sizes = fc.constantFrom(100 * KiB, 128 * KiB, MiB, 3 * MiB);
    await fc.assert(fc.asyncProperty(sizes, edits, property), { numRuns: 30 });
  });

  test.each([
    ['halves that have changed places', (old) => [old.subarray(MiB), old.subarray(0, MiB)]],
    ['a file that is there three times', (old) => [old, old, old]],
    ['its own start', (old) => [old.subarray(0, MiB)]],
  ])('finds %s', async (_name, rearranged) => {
    const { from, to, copy } = await eachWay(verb);
    const old = noise(2 * MiB);
    save(`${to}/f`, old);
    save(`${from}/f`, Buffer.concat(rearranged(old)));
    const { size, reusedBytes } = await copy('f');
    expect(hashOf(`${to}/f`)).toBe(hashOf(`${from}/f`));
    expect(reusedBytes / size).toBeGreaterThan(0.97);
  });

  test('leaves an unchanged file as it is', async () => {
    const { from, to, copy } = await eachWay(verb);
    const bytes = noise(MiB);
    save(`${from}/f`, bytes);
    const { ino } = statSync(save(`${to}/f`, bytes));
    expect(await copy('f')).toMatchObject({ reusedBytes: MiB, sha256: sha256(bytes) });
    expect(statSync(`${to}/f`).ino).toBe(ino);
  });

  test.each([
    ['has nothing in common', () => noise(20 * MiB, 2)],
    ['is all zeros', () => Buffer.alloc(20 * MiB)],
  ])('replaces one that %s', async (_name, old) => {
    const { from, to, copy } = await eachWay(verb);
    save(`${to}/f`, old());
    save(`${from}/f`, Buffer.concat([noise(20 * MiB), Buffer.alloc(MiB)]));
    await copy('f');
    expect([hashOf(`${to}/f`), readdirSync(to)]).toEqual([hashOf(`${from}/f`), ['f']]);
  });

  test('sends it whole if the old file changes after it was compared', async () => {
    const { from, to, copy } = await eachWay(verb);
    const old = noise(MiB);
    // Both names lead to one file, so the second is put together from what the first has replaced.
    for (const name of ['a', 'b']) save(`${from}/t/${name}`, Buffer.concat([noise(999, 2), old]));
    save(`${to}/t/a`, old);
    symlinkSync('a', `${to}/t/b`);
    expect(await copy('t')).toMatchObject({ files: 2 });
    expect(treeOf(`${to}/t`)).toEqual(treeOf(`${from}/t`));
  });

  test('leaves every file old or new, wherever it is interrupted, and then finishes', async () => {
    const { from, to, hub, copy } = await eachWay(verb);
    const old = [noise(2 * MiB), noise(300 * KiB, 2), noise(5000, 3), undefined];
    const property = async (changes, stops) => {
      const allowed = old.map((bytes, n) => {
        const fresh = edited(bytes ?? noise(2 * MiB, 4 + stops[0]), changes);
        save(`${from}/t/${n}`, fresh);
        return [sha256(fresh), hashOf(save(`${to}/t/${n}`, bytes ?? ''))];
      });
      for (const stop of stops) {
        const peer = closeLater(await join(hub.url));
        const onProgress = ({ bytes, total }) =>
          100 * bytes >= stop * total && peer.dispatcher.destroy();
        await copy('t', { onProgress }, peer).catch(({ code }) => expect(code).toBe('CLOSED'));
        for (const [n, hashes] of allowed.entries())
          expect(hashes).toContain(hashOf(`${to}/t/${n}`));
      }
      await copy('t');
      expect(treeOf(`${to}/t`)).toEqual(treeOf(`${from}/t`));
    };
    const stops = fc.array(fc.nat(100), { minLength: 1, maxLength: 3 });
    await fc.assert(fc.asyncProperty(edits, stops, property), { numRuns: 12 });
  });
});

test('chunks are cut as docs/protocol.md says', async () => {
  const bytes = Buffer.concat([noise(MiB), Buffer.alloc(9000)]);
  const least = leastFor(bytes.length);
  const gears = Array.from({ length: 256 }, (_, byte) =>
    Number.parseInt(sha256(Buffer.of(byte)).slice(0, 8), 16),
  );
  const expected = [];
  for (let start = 0; start < bytes.length; start += expected.at(-1)) {
    let [size, hash] = [least, 0];
    while (start + size < bytes.length && size < 4 * least) {
      hash = (2 * hash + gears[bytes[start + size++]]) % 2 ** 32;
      if (hash < 2 ** 33 / least) break;
    }
    expected.push(Math.min(size, bytes.length - start));
  }
  const sizes = await SourceFile.use(save(`${scratchFolder()}/f`, bytes), 'f', async ({ fd }) => {
    const [chunker, found] = [new Chunker(fd, 0, bytes.length, least), []];
    while (await chunker.refill())
      for (; chunker.ready; chunker.at += found.at(-1)) found.push(chunker.peek().length);
    return found;
  });
  expect(sizes).toEqual(expected);
});
