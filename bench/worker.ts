// One end of a measured connection, in a process of its own.
import { subscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { primeAllocator } from '../src/dispatcher/node/allocator.js';
import { type Connection, ECHO_BYTES, type Tuning } from './contender.js';
import { CONTENDERS, type ContenderName } from './contenders/all.js';
import { CountingEnds } from './ends.js';
import { expose } from './rpc.js';
import { callRate, callTimes, now } from './timing.js';

export interface Setup extends Tuning {
  contender: ContenderName;
  /** Sources end after this much. By default they never do. */
  totalBytes?: number;
  /** The client is bench/python/worker.py. */
  python?: boolean;
}

export interface Reading {
  /** On the machine's monotonic clock, which all processes share. */
  atMs: number;
  /** By stream. */
  received: number[];
  usage: NodeJS.ResourceUsage;
}

const TEXT = 'e'.repeat(ECHO_BYTES);
let ends: CountingEnds;
/** Echoes go over the last that was made. */
let connection: Connection;
const connections: Connection[] = [];

let lastSocket: Socket | undefined;
subscribe('net.client.socket', (message) => {
  lastSocket = (message as { socket: Socket }).socket;
});

const api = {
  cut(): void {
    if (!lastSocket) throw new Error('There is no socket to cut');
    lastSocket.resetAndDestroy();
  },

  async serve({ contender, totalBytes, ...tuning }: Setup): Promise<number> {
    ends = new CountingEnds(tuning.chunkSize, totalBytes);
    return (await CONTENDERS[contender]()).serve(ends, tuning);
  },

  async connect(port: number, { contender, totalBytes, ...tuning }: Setup): Promise<void> {
    ends = new CountingEnds(tuning.chunkSize, totalBytes);
    connection = await (await CONTENDERS[contender]()).connect(port, ends, tuning);
    connections.push(connection);
  },

  /** On every connection. Returns the time. `moreBytes` is added to what the sources give in all. */
  start(direction: 'upload' | 'download', moreBytes = 0): number {
    const startedAt = now();
    ends.totalBytes += moreBytes;
    for (const each of connections) each[direction]();
    return startedAt;
  },

  /** The time at which this much has been received. */
  arrival: (bytes: number): Promise<number> => ends.whenReceived(bytes).then(now),

  read: (): Reading => ({
    atMs: now(),
    received: ends.received,
    usage: process.resourceUsage(),
  }),

  echoRate: (inFlight: number, durationMs: number): Promise<number> =>
    callRate(() => connection.echo(TEXT), inFlight, durationMs),

  echoTimes: (intervalMs: number, durationMs: number): Promise<number[]> =>
    callTimes(() => connection.echo(TEXT), intervalMs, durationMs),
};

export type WorkerApi = typeof api;
// Muxline does this for itself. Without it the others' speed varies fivefold from run to run, so
// they get it too, and are measured at their best.
primeAllocator();
expose(api);
// The other end is stopped without a goodbye, and some contenders report that by throwing.
process.on('uncaughtException', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'ECONNRESET' && error.code !== 'EPIPE') throw error;
});
