import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ChunkQueue } from '../../src/base/chunk-queue.js';
import { Heap } from '../../src/base/queues.js';
import { IdTable } from '../../src/base/tables.js';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { CreditPool } from '../../src/session/receive/credit-pool.js';
import { MiB, noise } from '../support/streams.js';

test('the id table behaves as a Map does, with ids beyond 32 bits too', () => {
  const steps = fc.array(fc.option(fc.nat(), { freq: 2 }), { maxLength: 400, size: 'max' });
  fc.assert(
    fc.property(fc.constantFrom(1, 2, 2 ** 32 - 51), steps, (first, removals) => {
      const table = new IdTable();
      const model = [];
      let id = first;
      for (const removal of removals) {
        if (removal === null || model.length === 0) {
          model.push({ id });
          table.add(model.at(-1));
          id += 2;
        } else {
          const [gone] = model.splice(removal % model.length, 1);
          table.remove(gone);
          expect(table.get(gone.id)).toBeUndefined();
        }
      }
      expect(table.toArray()).toEqual(model);
      expect(model.map((item) => table.get(item.id))).toEqual(model);
    }),
  );
});

test('the heap gives the lowest rank first', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(50), { size: 'medium' }), (ranks) => {
      const heap = new Heap();
      for (const rank of ranks) heap.push({ rank });
      expect(ranks.map(() => heap.shift().rank)).toEqual(ranks.toSorted((a, b) => a - b));
    }),
  );
});

test('queued bytes do not keep the large reads alive that they came in', () => {
  const queue = new ChunkQueue(nodePlatform.ops);
  const read = noise(MiB);
  for (let at = 0; at < 50_000; at++) queue.push(read.subarray(at, at + 1));
  queue.push(read.subarray(50_000, 60_000));
  const chunks = [];
  while (queue.length > 0) chunks.push(queue.shift());
  expect(Buffer.concat(chunks).equals(read.subarray(0, 60_000))).toBe(true);
  expect(chunks.length).toBeLessThan(10);
  expect(chunks.reduce((sum, chunk) => sum + chunk.buffer.byteLength, 0)).toBeLessThan(200_000);
});

test("connections together borrow no more than their server's pool holds", () => {
  const server = new CreditPool(1000);
  const pools = Array.from({ length: 20 }, () => new CreditPool(600, server));
  const lent = pools.map((pool) => pool.borrow(10_000, 0));
  expect(lent.slice(0, 3)).toEqual([300, 300, 200]);
  expect(server.used).toBeLessThanOrEqual(1000);
  for (const [index, pool] of pools.entries()) pool.giveBack(lent[index]);
  expect(server.used).toBe(0);
});
