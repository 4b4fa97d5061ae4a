import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { type Contender, HOST } from '../contender.js';

function uploadsOnly(): never {
  throw new Error('The plain TCP flow only uploads');
}

/** No rival, but a neighbour: a greedy flow that sends as fast as its socket lets it. */
export const tcp: Contender = {
  async serve(ends) {
    const server = createServer((socket) => socket.pipe(ends.sink()));
    await once(server.listen(0, HOST), 'listening');
    return (server.address() as AddressInfo).port;
  },

  async connect(port, ends) {
    const socket = connect(port, HOST);
    await once(socket, 'connect');
    return { upload: () => ends.source().pipe(socket), download: uploadsOnly, echo: uploadsOnly };
  },
};
