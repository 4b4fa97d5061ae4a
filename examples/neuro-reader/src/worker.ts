import { type MessagePort, parentPort } from 'node:worker_threads';
import { tasks } from './tasks.js';

const port = parentPort as MessagePort;

port.on('message', async ({ name, args }: { name: keyof typeof tasks; args: unknown[] }) => {
  try {
    const value: unknown = await Reflect.apply(tasks[name], tasks, args);
    const arrays = (ArrayBuffer.isView(value) ? [value] : Object.values(Object(value))).filter(
      ArrayBuffer.isView,
    );
    // Handed over, so that the main thread copies nothing.
    port.postMessage({ value }, [...new Set(arrays.map(({ buffer }) => buffer as ArrayBuffer))]);
  } catch (error) {
    port.postMessage({ failure: (error as Error).message });
  }
});
