import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { WebSocket, WebSocketServer } from 'ws';
import { type Contender, type Ends, HOST } from '../contender.js';
import { Echoes } from './echoes.js';

const CHUNKS_PER_TURN = 16;

export async function serveSockets(onSocket: (socket: WebSocket) => void): Promise<number> {
  const server = new WebSocketServer({ port: 0, host: HOST }).on('connection', onSocket);
  await once(server, 'listening');
  return (server.address() as AddressInfo).port;
}

export async function openSocket(port: number): Promise<WebSocket> {
  const socket = new WebSocket(`ws://${HOST}:${port}`, { perMessageDeflate: false });
  await once(socket, 'open');
  return socket;
}

/** Keeps the socket full without buffering the source, and lets the event loop turn. */
function sendBulk(socket: WebSocket, ends: Ends): void {
  for (let index = 1; index <= CHUNKS_PER_TURN; index++) {
    const chunk = ends.next();
    if (!chunk) return;
    const last = index === CHUNKS_PER_TURN || socket.bufferedAmount > 0;
    socket.send(chunk, last ? (error) => error ?? setImmediate(sendBulk, socket, ends) : undefined);
    if (last) return;
  }
}

function receive(socket: WebSocket, ends: Ends, onText: (text: string) => void): void {
  let count: ((bytes: number) => void) | undefined;
  socket.on('message', (data: Buffer, binary) => {
    if (!binary) return onText(data.toString());
    count ??= ends.counter();
    count(data.length);
  });
}

/** No multiplexing at all: binary messages are the file, and text messages are the echoes. */
export const ws: Contender = {
  serve: (ends) =>
    serveSockets((socket) =>
      receive(socket, ends, (text) =>
        text === 'download' ? sendBulk(socket, ends) : socket.send(text),
      ),
    ),

  async connect(port, ends) {
    const socket = await openSocket(port);
    const echoes = new Echoes();
    receive(socket, ends, (text) => echoes.arrived(text));
    return {
      upload: () => sendBulk(socket, ends),
      download: () => socket.send('download'),
      echo: (text) => {
        socket.send(text);
        return echoes.expect();
      },
    };
  },
};
