import { once } from 'node:events';
import { connect, createServer, type Http2Session } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { type Contender, HOST } from '../contender.js';
import { answerEchoes, echoesOver } from './echoes.js';

function http2With(windowBytes?: number): Contender {
  const options = windowBytes
    ? { settings: { initialWindowSize: windowBytes }, maxSessionMemory: 128 }
    : {};
  const widen = (session: Http2Session): void => {
    if (windowBytes) session.setLocalWindowSize(windowBytes);
  };
  return {
    async serve(ends) {
      const server = createServer(options).on('session', widen);
      server.on('stream', (stream, headers) => {
        stream.respond();
        if (headers[':path'] === '/upload') stream.pipe(ends.sink());
        else if (headers[':path'] === '/download') ends.source().pipe(stream);
        else answerEchoes(stream);
      });
      await once(server.listen(0, HOST), 'listening');
      return (server.address() as AddressInfo).port;
    },

    async connect(port, ends) {
      const session = connect(`http://${HOST}:${port}`, options);
      await once(session, 'connect');
      widen(session);
      return {
        upload: () =>
          ends.source().pipe(session.request({ ':path': '/upload', ':method': 'POST' })),
        download: () => session.request({ ':path': '/download' }).pipe(ends.sink()),
        echo: echoesOver(session.request({ ':path': '/echo', ':method': 'POST' })),
      };
    },
  };
}

export const http2: Contender = http2With();
export const http2Wide: Contender = http2With(16 * 1024 * 1024);
