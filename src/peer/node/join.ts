import { createHash } from 'node:crypto';
import { PassThrough, type Readable, Writable } from 'node:stream';
import { nodePlatform } from '../../dispatcher/node/platform.js';
import { defineService as defineAny } from '../../service/define.js';
import { pinnedName } from '../../transport/address.js';
import type { Address } from '../../transport/client.js';
import { type ConnectOptions, nodeClient } from '../../transport/node/connect.js';
import { joinWith, type PeerOptions } from '../join.js';
import type { PeerPlatform } from '../peer.js';
import type { Peer, Service } from './types.js';

/** A write takes a round trip, so those that wait for it go together, up to about this much. */
const WRITE_BEHIND_BYTES = 1024 * 1024;

export const nodePeer: PeerPlatform<Readable, Writable> = {
  clock: nodePlatform.clock,
  ops: nodePlatform.ops,
  hash: () => createHash('sha256'),
  pipe: () => {
    const stream = new PassThrough().on('error', () => {});
    return { readable: stream, writable: stream };
  },
  sink: (write, end) =>
    new Writable({
      highWaterMark: WRITE_BEHIND_BYTES,
      writev: (chunks, done) =>
        void write(Buffer.concat(chunks.map(({ chunk }) => chunk))).then(() => done(), done),
      final: (done) => void end().then(() => done(), done),
    }).on('error', () => {}),
  disk: async () => (await import('../../services/files/node/disk.js')).disk,
};

/** What `join` takes. */
export interface JoinOptions extends PeerOptions, Omit<ConnectOptions, 'meta'> {}

/** Connects to a hub. */
export function join(url: Address, options: JoinOptions = {}): Promise<Peer> {
  return joinWith(nodeClient, nodePeer, url, options);
}

/** @internal With more to tell the hub than a name. */
export function joinAs(meta: object, url: Address, options: JoinOptions): Promise<Peer> {
  return joinWith(nodeClient, nodePeer, url, options, meta);
}

/** How a process that a hub started reaches that hub, as the app that it is part of. */
export function inheritedAccess(): { url: string; options: JoinOptions } | undefined {
  const {
    MUXLINE_SERVER: url,
    MUXLINE_TOKEN: token,
    MUXLINE_FINGERPRINT: fingerprint,
    MUXLINE_APP_NAME: name,
  } = process.env;
  if (!url || !name) return undefined;
  return {
    url,
    options: {
      name,
      token,
      proxy: false,
      tls: fingerprint ? { fingerprint, servername: pinnedName(fingerprint) } : undefined,
    },
  };
}

/** The hub that the environment names, for a process that no hub started. */
export function defaultEndpoint(): string | undefined {
  return process.env.MUXLINE_SERVER || process.env.CAMEO_SERVER || undefined;
}

/** Checks a service and gives it its types, for the `services` of `createHub` and `join`. */
export const defineService: <HubApi = void, PeerApi = void>(
  service: Service<HubApi, PeerApi>,
) => Service<HubApi, PeerApi> = defineAny;
