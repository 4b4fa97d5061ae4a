import { describe, MuxlineError } from './errors.js';

interface Watchers {
  tasks: Set<() => void>;
  listener: () => void;
}

const bySignal = new WeakMap<AbortSignal, Watchers>();

export function canceledBy({ reason }: AbortSignal): MuxlineError {
  return new MuxlineError('CANCELED', `Canceled: ${describe(reason)}`, { cause: reason });
}

/**
 * Runs `task` when `signal` aborts, until the returned function is called. All tasks share one
 * listener, because one signal often guards thousands of sends.
 */
export function whenAborted(signal: AbortSignal, task: () => void): () => void {
  let watchers = bySignal.get(signal);
  if (!watchers) {
    const tasks = new Set<() => void>();
    const listener = (): void => {
      for (const each of [...tasks]) each();
    };
    watchers = { tasks, listener };
    bySignal.set(signal, watchers);
    signal.addEventListener('abort', listener);
  }
  const { tasks, listener } = watchers;
  tasks.add(task);
  return () => {
    if (!tasks.delete(task) || tasks.size > 0) return;
    bySignal.delete(signal);
    signal.removeEventListener('abort', listener);
  };
}
