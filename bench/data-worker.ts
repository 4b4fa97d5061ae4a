// A hub with a reader, or a peer of it, in a process of its own.
import { randomFillSync } from 'node:crypto';
import { createWriteStream } from 'node:fs';

import { pipeline } from 'node:stream/promises';
import { BaseReader, type Kind } from '../src/data/index.js';
import { createHub, type DataFile, join, type Peer } from '../src/index.js';
import { liveMemory } from './live-memory.js';
import { expose } from './rpc.js';
import { now } from './timing.js';

export type Way = 'files' | 'file' | 'value';

let reader: Reader;
let peer: Peer;
let mostCachedBytes = 0;

class Reader extends BaseReader {
  protected override defineKinds(): Record<string, Kind> {
    return {
      file: { shared: true, load: ({ file }) => file('large.bin') },
      value: {
        shared: true,
        options: ['size', 'number'],
        load: ({ options }) => {
          mostCachedBytes = Math.max(mostCachedBytes, this.memoryCache.bytes);
          return randomFillSync(new Uint8Array(options.size as number));
        },
      },
    };
  }
}

const api = {
  async serve(folder: string, memoryMb: number): Promise<string> {
    reader = new Reader({ dataRoot: folder, memoryMb });
    return (await createHub({ port: 0, files: folder, reader })).url;
  },

  async join(url: string): Promise<void> {
    peer = await join(url, { proxy: false });
  },

  async downloadMs(way: Way, size: number, target: string): Promise<number> {
    const start = now();
    if (way === 'files') await peer.files.get('large.bin', target);
    else if (way === 'value')
      await peer.data.get('value', undefined, { size }, { maxBytes: 2 * size });
    else
      await pipeline(
        (await peer.data.get<DataFile>('file')).stream(),
        createWriteStream(target, { highWaterMark: 1024 * 1024 }),
      );
    return now() - start;
  },

  /** Each a different one, eight at a time. */
  async askFor(count: number, size: number): Promise<void> {
    let number = 0;
    const ask = async (): Promise<void> => {
      while (number < count) await peer.data.get('value', undefined, { size, number: number++ });
    };
    await Promise.all(Array.from({ length: 8 }, ask));
  },

  async memory() {
    const { heapUsed, arrayBuffers } = await liveMemory();
    return {
      cachedBytes: Math.max(mostCachedBytes, reader.memoryCache.bytes),
      liveBytes: heapUsed + arrayBuffers,
      peakBytes: 1024 * process.resourceUsage().maxRSS,
    };
  },
};

export type DataWorkerApi = typeof api;
expose(api);
