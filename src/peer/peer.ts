import type { Dispatcher } from '../dispatcher/dispatcher.js';
import { Files, type FilesPlatform } from '../services/files/peer-side.js';
import type { MuxlineError } from '../wire/errors.js';
import { checkPeerName } from './peer-name.js';

export interface PeerOptions {
  /** How others know this peer. Names may repeat. By default one is made up. */
  name?: string;
}

/** A connection to a hub, with the hub's services. */
export class Peer<Own extends Dispatcher, Readable> {
  readonly files: Files<Readable>;
  /** Resolves when the connection has ended, with the error if there was one. */
  readonly closed: Promise<MuxlineError | undefined>;

  /** @internal */
  constructor(
    readonly name: string,
    /** For handlers and messages of your own, beside the services. */
    readonly dispatcher: Own,
    files: FilesPlatform<Readable>,
  ) {
    this.files = new Files(dispatcher, files);
    this.closed = dispatcher.closed;
  }

  /** Lets what is under way finish within `timeoutMs`, and leaves the hub. */
  close(options?: { timeoutMs?: number }): Promise<void> {
    return this.dispatcher.close(options);
  }
}

export async function joinWith<Own extends Dispatcher, Readable>(
  connect: (meta: unknown) => Promise<Own>,
  files: FilesPlatform<Readable>,
  options: PeerOptions,
): Promise<Peer<Own, Readable>> {
  const name = checkPeerName(options.name ?? `peer-${Math.random().toString(36).slice(2, 8)}`);
  return new Peer(name, await connect({ name }), files);
}
