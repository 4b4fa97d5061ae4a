import { type Deferred, deferred } from '../../base/deadlines.js';
import { invalidArgument, isEnding, MuxlineError } from '../../base/errors.js';
import { checkCallback } from '../../dispatcher/arguments.js';
import { defineService, type PeerContext } from '../../service/define.js';
import { tooOldFor } from '../../service/endings.js';
import { eachOf } from '../../service/fields.js';
import { type Identity, senderIn } from '../../service/identity.js';
import { checkTunnelName, TUNNELS, type TunnelInfo, tunnelInfo } from './messages.js';

/** Takes one connection. What it throws fails that connection at both ends. */
export type TunnelHandler<Stream> = (
  stream: Stream,
  about: { from: Identity; signal: AbortSignal },
) => unknown;

/** A name that this peer offers. It is restored after a rejoin. */
export interface Exposure {
  /** What others open it by. */
  readonly name: string;
  /** Resolves when it takes no more connections: with an error, unless that was asked for. */
  readonly closed: Promise<MuxlineError | undefined>;
  /** Resolves when the hub sends it no more connections. Those that it has go on. */
  close(): Promise<void>;
}

interface Offer<Stream> {
  handler: TunnelHandler<Stream>;
  closed: Deferred<MuxlineError | undefined>;
}

/** Duplex streams between two peers, by name. */
export class Tunnels<Stream = unknown> {
  readonly #peer: PeerContext<Stream>;
  readonly #offers = new Map<string, Offer<Stream>>();
  #stopRestoring: (() => void) | undefined;

  /** @internal */
  constructor(peer: PeerContext<Stream>) {
    this.#peer = peer;
    peer.setDuplexHandler('take', (stream, { meta, signal }) => {
      const name = checkTunnelName(Object(meta).name);
      const offer = this.#offers.get(name);
      if (!offer) throw new MuxlineError('NOT_FOUND', `The tunnel "${name}" has closed`);
      return offer.handler(stream, { from: senderIn(meta), signal });
    });
    peer.onDrain(() => {
      for (const name of [...this.#offers.keys()]) this.#end(name);
    });
    void peer.dispatcher.closed.then((error) => {
      const why = error ?? new MuxlineError('CLOSED', 'The connection is closed');
      for (const name of [...this.#offers.keys()]) this.#end(name, why);
    });
  }

  /** Offers `name` to other peers. It fails while another peer that is connected has that name. */
  async expose(name: string, handler: TunnelHandler<Stream>): Promise<Exposure> {
    checkCallback(handler);
    if (this.#offers.has(checkTunnelName(name)))
      throw invalidArgument(`This peer exposes "${name}" already`);
    const offer: Offer<Stream> = { handler, closed: deferred() };
    this.#offers.set(name, offer);
    this.#stopRestoring ??= this.#peer.onRejoin(() => this.#restore());
    await this.#call('expose', { name }).catch((error) => {
      this.#end(name);
      throw error;
    });
    const close = async (): Promise<void> => {
      if (this.#offers.get(name) !== offer) return;
      this.#end(name);
      await this.#call('withdraw', { name }).catch(() => {});
    };
    return { name, closed: offer.closed.promise, close };
  }

  /** One connection to whoever exposes `name`, on any hub. `HUB/` in front picks one. */
  open(name: string, { signal }: { signal?: AbortSignal } = {}): Stream {
    if (typeof name !== 'string') throw invalidArgument("A tunnel's name must be text");
    return this.#peer.openStream('open', { meta: name, signal });
  }

  /** Those of the whole group that this peer may open. With `name` only that one, and it fails if the token may not. */
  async list(name?: string): Promise<TunnelInfo[]> {
    return eachOf(tunnelInfo)(await this.#call('list', { name }));
  }

  #call(name: string, args?: object): Promise<unknown> {
    return this.#peer.call(name, args).catch(tooOldFor('tunnels'));
  }

  #restore(): Promise<unknown> {
    const again = (name: string): Promise<unknown> =>
      this.#call('expose', { name, again: true }).catch(
        (error) => isEnding(error) || this.#end(name, error),
      );
    return Promise.all([...this.#offers.keys()].map(again));
  }

  #end(name: string, error?: MuxlineError): void {
    this.#offers.get(name)?.closed.resolve(error);
    this.#offers.delete(name);
    if (this.#offers.size > 0) return;
    this.#stopRestoring?.();
    this.#stopRestoring = undefined;
  }
}

export const tunnelsAtPeer = defineService({
  name: TUNNELS,
  peer: (peer: PeerContext<unknown>) => new Tunnels(peer),
});
