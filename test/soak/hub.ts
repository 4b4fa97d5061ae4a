// The hub under the soak, in a process of its own.
import { expose } from '../../bench/rpc.js';
import { createHub } from '../../src/index.js';
import { takeCensus } from './census.js';

const api = {
  async serve(files: string): Promise<number> {
    const apps = [{ name: 'Copy', command: ['cat'], maxInstances: 'inf' as const }];
    return (await createHub({ port: 0, files, apps })).port;
  },
  takeCensus,
};

export type HubApi = typeof api;
expose(api);
