// The hub under the soak, in a process of its own.
import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expose } from '../../bench/rpc.js';
import { APPS } from '../../bench/strain/operations.js';
import { createHub } from '../../src/index.js';
import { takeCensus } from './census.js';

const api = {
  async serve(files: string): Promise<number> {
    // Or the output of ended apps would fill its 128 MiB now and then, and hide whether anything else grows.
    const apps = APPS.map((app) => ({ ...app, output: app.name !== 'Talk' }));
    return (await createHub({ port: 0, files, apps })).port;
  },
  /** All that are free, or become so, for that long. */
  async takeDescriptors(forMs: number): Promise<void> {
    const taken: number[] = [];
    for (const end = performance.now() + forMs; performance.now() < end; await sleep(5)) {
      try {
        for (;;) taken.push(openSync('/dev/null', 'r'));
      } catch {
        // There are none left.
      }
    }
    for (const fd of taken) closeSync(fd);
  },
  takeCensus,
};

export type HubApi = typeof api;
expose(api);
