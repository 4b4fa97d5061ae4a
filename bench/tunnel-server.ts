// The servers at the far end of a tunnel, in a process of their own.
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { primeAllocator } from '../src/dispatcher/node/allocator.js';
import { HOST } from './contender.js';
import { expose } from './rpc.js';
import { now } from './timing.js';

let sunk = 0;

async function serve(take: (socket: Socket) => unknown): Promise<number> {
  const server = createServer({ noDelay: true }, (socket) => take(socket.on('error', () => {})));
  await once(server.listen(0, HOST, 2048), 'listening');
  return (server.address() as AddressInfo).port;
}

const api = {
  async start(): Promise<{ sink: number; echo: number }> {
    primeAllocator();
    const count = ({ length }: Buffer): void => {
      sunk += length;
    };
    return {
      sink: await serve((socket) => socket.on('data', count)),
      echo: await serve((socket) => socket.pipe(socket)),
    };
  },
  sunk: (): { bytes: number; atMs: number } => ({ bytes: sunk, atMs: now() }),
};

export type TunnelServerApi = typeof api;
expose(api);
