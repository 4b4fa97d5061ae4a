import { randomUUID } from 'node:crypto';
import { MuxlineError } from '../base/errors.js';
import { MAX_UNSETTLED_MESSAGES } from '../base/limits.js';
import type { Account } from '../service/account.js';
import { peerLost } from '../service/endings.js';
import type { Identity } from '../service/identity.js';
import type { Member } from '../service/member.js';
import { sendEvent } from '../service/operations.js';
import type { Routing } from '../service/routing/routing.js';
import { allows, demand, type Grant, reaches } from '../transport/node/grants.js';
import type { StreamDispatcher } from '../transport/node/stream-dispatcher.js';

/** A peer of this hub, for as long as its session lasts. */
export class HubMember implements Member {
  identity: Identity;
  onRenamed: (() => void) | undefined;
  readonly #whenGone: ((error: MuxlineError | undefined) => void)[] = [];

  constructor(
    readonly dispatcher: StreamDispatcher,
    readonly account: Account,
    { name, app, hub }: Omit<Identity, 'id'>,
    readonly grant: Grant,
    readonly address: string,
    routing: Routing,
  ) {
    this.identity = Object.freeze({ id: randomUUID(), name, app, hub });
    const leave = routing.enter({ peer: this.identity.id, hub });
    // After all that it has asked for, so that none of that can outlive it.
    void dispatcher.closed.then((error) =>
      account.inTurn(() => {
        for (const task of this.#whenGone) task(error);
        return account.inTurn(() => leave(peerLost(this.identity, 'peer', error)));
      }),
    );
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

  sees(app: string): boolean {
    return reaches(this.grant, 'apps', app);
  }

  may(scope: string, name?: string): boolean {
    return allows(this.grant, scope, name);
  }

  demand(scope: string, name?: string): void {
    demand(this.grant, scope, name);
  }

  checkAnswerable(): void {
    if (this.dispatcher.unsettled <= MAX_UNSETTLED_MESSAGES) return;
    const why = `This peer has yet to take ${MAX_UNSETTLED_MESSAGES} of the hub's messages. Await earlier calls first`;
    throw new MuxlineError('LIMIT_EXCEEDED', why);
  }

  whenGone(task: (error: MuxlineError | undefined) => void): void {
    this.#whenGone.push(task);
  }
}
