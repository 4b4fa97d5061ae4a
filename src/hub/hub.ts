import { Writable } from 'node:stream';
import { serveFiles } from '../services/files/node/hub-side.js';
import { Root } from '../services/files/node/root.js';
import { DISCARD, servePing } from '../services/ping.js';
import { isLoopback } from '../transport/address.js';
import { type ListenOptions, listen, type Server } from '../transport/node/listen.js';
import type { StreamDispatcher } from '../transport/node/stream-dispatcher.js';
import { invalidArgument } from '../wire/errors.js';
import { type Identity, identityFrom } from './identity.js';

export interface HubOptions extends Omit<ListenOptions, 'server'> {
  /** The folder to serve, which is created if it is missing. Without it, no files are served. */
  files?: string;
  /** Sets handlers of your own for each peer, as `onClient` does for `listen`. */
  onPeer?: (dispatcher: StreamDispatcher, peer: Identity) => unknown;
}

/** A running hub. */
export type Hub = Server;

/** Starts a hub: one port, on which peers reach every service. */
export async function createHub(options: HubOptions = {}): Promise<Hub> {
  const { host, files, onPeer } = options;
  if (host !== undefined && !isLoopback(host)) {
    throw invalidArgument(`A hub on ${host} would be open to anyone. Bind it to loopback`);
  }
  const root = files === undefined ? undefined : await Root.open(files);
  return listen(options, (dispatcher, { meta }) => {
    const peer = identityFrom(meta);
    servePing(dispatcher);
    dispatcher.setHandler(
      DISCARD,
      () => new Writable({ write: (_chunk, _encoding, done) => done() }),
    );
    serveFiles(dispatcher, root);
    return onPeer?.(dispatcher, peer);
  });
}
