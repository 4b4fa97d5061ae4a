import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** The memory in use once garbage is gone. Buffers are freed a turn after their collection. */
export async function liveMemory(): Promise<NodeJS.MemoryUsage> {
  setFlagsFromString('--expose-gc');
  for (let round = 0; round < 3; round++) {
    runInNewContext('gc')();
    await setImmediate();
  }
  return process.memoryUsage();
}
