// Runs tasks off the event loop, a few at a time. A worker that has nothing to do keeps no process alive.
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { tasks } from './tasks.js';

type Tasks = typeof tasks;

const idle: Worker[] = [];
const waiting: (() => void)[] = [];
/** One core is left to the hub. */
let free = Math.min(4, Math.max(1, availableParallelism() - 1));

export async function run<Name extends keyof Tasks>(
  name: Name,
  ...args: Parameters<Tasks[Name]>
): Promise<Awaited<ReturnType<Tasks[Name]>>> {
  if (--free < 0) await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    const worker =
      idle.pop() ?? new Worker(new URL('./worker.js', import.meta.url), { execArgv: [] });
    worker.ref();
    worker.postMessage({ name, args });
    // If it dies, as of too little memory, this rejects and the next task gets a new one.
    const [{ value, failure }] = await once(worker, 'message');
    worker.unref();
    idle.push(worker);
    if (failure !== undefined) throw new Error(failure);
    return value;
  } finally {
    free++;
    waiting.shift()?.();
  }
}
