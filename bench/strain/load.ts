// The peer that does the asking, in a process of its own.
import { setPriority } from 'node:os';
import { join } from '../../src/index.js';
import { expose } from '../rpc.js';
import { OPERATIONS, type Scene } from './operations.js';
import { WORST } from './worst.js';

// It stands for another machine, so it takes no processor from the hub or the bystander.
setPriority(10);

let scene: Scene;
let undo: (() => unknown) | undefined;

const api = {
  async join(url: string, files: string): Promise<void> {
    scene = { url, files, peer: await join(url, { proxy: false, rejoin: false }) };
  },
  async setUp(name: string, size: number): Promise<void> {
    undo = await OPERATIONS[name]?.[1](scene, size);
  },
  undo: async (): Promise<void> => void (await undo?.()),
  worst: async (name: string): Promise<void> => void (await WORST[name]?.(scene)),
};

export type LoadApi = typeof api;
expose(api);
