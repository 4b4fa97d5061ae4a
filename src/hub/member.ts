import { randomUUID } from 'node:crypto';
import type { MuxlineError } from '../base/errors.js';
import { peerLost } from '../service/endings.js';
import type { Identity } from '../service/identity.js';
import type { Member } from '../service/member.js';
import { sendEvent } from '../service/operations.js';
import type { Routing } from '../service/routing/routing.js';
import { allows, demand, type Grant } from '../transport/node/admission.js';
import type { StreamDispatcher } from '../transport/node/stream-dispatcher.js';

/** A peer of this hub, for as long as its session lasts. */
export class HubMember implements Member {
  identity: Identity;
  onRenamed: (() => void) | undefined;
  readonly #whenGone: ((error: MuxlineError | undefined) => void)[] = [];

  constructor(
    readonly dispatcher: StreamDispatcher,
    { name, app, hub }: Omit<Identity, 'id'>,
    private readonly grant: Grant,
    routing: Routing,
  ) {
    this.identity = Object.freeze({ id: randomUUID(), name, app, hub });
    const leave = routing.enter({ peer: this.identity.id, hub });
    void dispatcher.closed.then((error) => {
      for (const task of this.#whenGone) task(error);
      leave(peerLost(this.identity, 'peer', error));
    });
  }

  get connected(): boolean {
    return this.dispatcher.connected;
  }

  rename(name: string): void {
    this.identity = Object.freeze({ ...this.identity, name });
    this.onRenamed?.();
  }

  notify(text: string): void {
    sendEvent(this.dispatcher, text);
  }

  may(scope: string): boolean {
    return allows(this.grant, scope);
  }

  demand(scope: string): void {
    demand(this.grant, scope);
  }

  whenGone(task: (error: MuxlineError | undefined) => void): void {
    this.#whenGone.push(task);
  }
}
