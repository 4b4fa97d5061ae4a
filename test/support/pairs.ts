// Two connected dispatchers, over each kind of carrier.
import { Duplex } from 'node:stream';
import { connect, listen, StreamDispatcher } from '../../src/index.js';
import { closeLater } from './cleanups.js';
import { deferred } from './streams.js';

export const FRAMINGS = ['end-sequence', 'length'] as const;

/** A heartbeat would wake a session that had wrongly gone to sleep, and so hide the fault. */
const QUIET = { heartbeatMs: 600_000 };

export async function socketPair(given = {}, route = async (server) => server.url) {
  const options = { ...QUIET, ...given };
  const accepted = deferred<StreamDispatcher>();
  const listener = closeLater(await listen({ port: 0, ...options }, accepted.resolve));
  const client = closeLater(await connect(await route(listener), options));
  return { client, server: await accepted.promise, listener };
}

/** Each way holds `capacity` bytes, and delivers them in pieces of the sizes that `cut` gives. */
export function pipes({ capacity = 64 * 1024, cut = () => Number.POSITIVE_INFINITY } = {}) {
  const ends: Duplex[] = [];
  const blocked: ((() => void) | undefined)[] = [];
  for (const side of [0, 1]) {
    ends[side] = new Duplex({
      highWaterMark: capacity,
      write(chunk, _encoding, done) {
        let at = 0;
        let sinceTurn = 0;
        const deliver = () => {
          while (at < chunk.length) {
            const piece = chunk.subarray(at, at + Math.min(cut(), capacity));
            at += piece.length;
            sinceTurn += piece.length;
            if (!ends[1 - side].push(piece)) {
              blocked[1 - side] = deliver;
              return;
            }
            if (sinceTurn >= capacity) {
              sinceTurn = 0;
              setImmediate(deliver);
              return;
            }
          }
          done();
        };
        deliver();
      },
      read() {
        const deliver = blocked[side];
        blocked[side] = undefined;
        if (deliver) setImmediate(deliver);
      },
      final(done) {
        ends[1 - side].push(null);
        done();
      },
      destroy(error, done) {
        setImmediate(() => ends[1 - side].destroy());
        done(error);
      },
    });
  }
  return ends;
}

export function pipePair(options = {}, pipeOptions = {}) {
  const ends = pipes(pipeOptions);
  return {
    client: closeLater(new StreamDispatcher(ends[0], { ...QUIET, ...options, role: 'client' })),
    server: closeLater(new StreamDispatcher(ends[1], { ...QUIET, ...options, role: 'server' })),
    cut: () => ends[0].destroy(),
  };
}

/** For `describe.each`: every framing over every carrier. */
export const SETUPS = FRAMINGS.flatMap((framing) => [
  {
    name: `${framing} over a WebSocket`,
    pair: (options = {}) => socketPair({ framing, ...options }),
  },
  {
    name: `${framing} over a Duplex`,
    pair: async (options = {}) => pipePair({ framing, ...options }),
  },
]);
