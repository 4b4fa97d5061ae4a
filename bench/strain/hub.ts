// A hub in a process of its own, with something for every service to do.
import { BaseReader, type Kind } from '../../src/data/index.js';
import { createHub } from '../../src/index.js';
import { liveMemory } from '../live-memory.js';
import { expose } from '../rpc.js';
import { APPS } from './operations.js';

class Zeros extends BaseReader {
  protected override defineKinds(): Record<string, Kind> {
    return {
      zeros: {
        shared: true,
        options: ['size', 'run'],
        load: ({ options }) => new Uint8Array(Number(options.size)),
      },
    };
  }
}

const api = {
  async serve(files: string): Promise<string> {
    const reader = new Zeros({ dataRoot: files });
    return (await createHub({ port: 0, files, apps: APPS, reader })).url;
  },
  cpuMs(): number {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1000;
  },
  async liveMb(): Promise<number> {
    const { heapUsed, external } = await liveMemory();
    return (heapUsed + external) / 1e6;
  },
  peakMb: (): number => process.resourceUsage().maxRSS / 1000,
};

export type HubApi = typeof api;
expose(api);
