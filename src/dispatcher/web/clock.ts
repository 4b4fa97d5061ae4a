import type { Clock } from '../../base/clock.js';

const waiting: (() => void)[] = [];
let channel: MessageChannel | undefined;

/** A message to ourselves is a task of its own that, unlike a timer, no background tab delays. */
function afterIo(task: () => void): void {
  channel ??= new MessageChannel();
  const { port1, port2 } = channel;
  port1.onmessage ??= () => {
    const next = waiting.shift();
    // Outside a browser, a port with a listener keeps the process alive.
    if (waiting.length === 0) port1.onmessage = null;
    next?.();
  };
  waiting.push(task);
  port2.postMessage(0);
}

export const webClock: Clock = {
  now: () => performance.now(),
  // There is no hook for the end of the microtasks, so this lets those already queued go first.
  afterTick: (task) => queueMicrotask(() => queueMicrotask(task)),
  afterIo,
  after: (delayMs, task) => {
    const timer = setTimeout(task, delayMs);
    return () => clearTimeout(timer);
  },
};
