import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { type Contender, type Ends, HOST } from '../contender.js';
import { Echoes } from './echoes.js';

/** Socket.IO has no back-pressure, so its users keep a few acknowledged chunks in flight. */
const CHUNKS_IN_FLIGHT = 16;

interface Emitter {
  emit(event: string, ...args: unknown[]): unknown;
  on(event: 'chunk', listener: (chunk: Buffer, taken: () => void) => void): unknown;
}

function sendBulk(socket: Emitter, ends: Ends): void {
  const sendOne = (): void => {
    const chunk = ends.next();
    if (chunk) socket.emit('chunk', chunk, sendOne);
  };
  for (let index = 0; index < CHUNKS_IN_FLIGHT; index++) sendOne();
}

function receiveBulk(socket: Emitter, ends: Ends): void {
  const count = ends.counter();
  socket.on('chunk', (chunk, taken) => {
    count(chunk.length);
    taken();
  });
}

export const socketIo: Contender = {
  async serve(ends) {
    const http = createServer();
    new Server(http, { transports: ['websocket'] }).on('connection', (socket) => {
      receiveBulk(socket, ends);
      socket.on('download', () => sendBulk(socket, ends));
      socket.on('call', (text: string, answer: (text: string) => void) => answer(text));
      socket.on('echo', (text: string) => socket.emit('echo', text));
    });
    await once(http.listen(0, HOST), 'listening');
    return (http.address() as AddressInfo).port;
  },

  async connect(port, ends, { calls }) {
    const socket = io(`ws://${HOST}:${port}`, { transports: ['websocket'] });
    await new Promise<void>((resolve) => socket.once('connect', resolve));
    const echoes = new Echoes();
    receiveBulk(socket, ends);
    socket.on('echo', (text: string) => echoes.arrived(text));
    return {
      upload: () => sendBulk(socket, ends),
      download: () => socket.emit('download'),
      echo: (text) => {
        if (calls) return socket.emitWithAck('call', text);
        socket.emit('echo', text);
        return echoes.expect();
      },
    };
  },
};
