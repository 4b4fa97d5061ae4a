// Multiplexers of Node streams, each over one WebSocket. Neither ships its types.
import { createRequire } from 'node:module';
import type { Duplex } from 'node:stream';
import { createWebSocketStream } from 'ws';
import type { Contender } from '../contender.js';
import { answerEchoes, echoesOver } from './echoes.js';
import { openSocket, serveSockets } from './ws.js';

const require = createRequire(import.meta.url);

/** Returns the function that opens a named stream. */
type Mux = (
  carrier: Duplex,
  accept: (name: string, stream: Duplex) => void,
) => (name: string) => Duplex;

function overWebSocket(mux: Mux): Contender {
  return {
    serve: (ends) =>
      serveSockets((socket) =>
        mux(createWebSocketStream(socket), (name, stream) => {
          if (name === 'upload') stream.pipe(ends.sink());
          else if (name === 'download') ends.source().pipe(stream);
          else answerEchoes(stream);
        }),
      ),

    async connect(port, ends) {
      const open = mux(createWebSocketStream(await openSocket(port)), () => {});
      return {
        upload: () => ends.source().pipe(open('upload')),
        download: () => open('download').pipe(ends.sink()),
        echo: echoesOver(open('echo')),
      };
    },
  };
}

/** A stream's buffer is its window, and the default of 16 KiB would be no contest. */
const BPMUX_STREAM = { highWaterMark: 1024 * 1024 };

export const bpmux: Contender = overWebSocket((carrier, accept) => {
  const { BPMux } = require('bpmux');
  const mux = new BPMux(carrier, { peer_multiplex_options: BPMUX_STREAM });
  mux.on(
    'handshake',
    (stream: Duplex, name: Buffer) => name.length > 0 && accept(String(name), stream),
  );
  return (name) => mux.multiplex({ ...BPMUX_STREAM, handshake_data: Buffer.from(name) });
});

export const multiplex: Contender = overWebSocket((carrier, accept) => {
  const mux = require('multiplex')({ chunked: true }, (stream: Duplex, name: string) =>
    accept(name, stream),
  );
  carrier.pipe(mux).pipe(carrier);
  return (name) => mux.createStream(name, { chunked: true });
});
