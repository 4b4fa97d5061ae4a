import type { Clock } from '../base/clock.js';
import { within } from '../base/deadlines.js';
import { MuxlineError } from '../base/errors.js';
import { closeTimeoutOf } from '../dispatcher/arguments.js';
import { CALLER_GRACE_MS, type Dispatcher } from '../dispatcher/dispatcher.js';
import type { PeerService } from '../service/service.js';
import type { RejoinListener } from '../transport/rejoin.js';

/** Takes a peer's services through a lost session, a rejoin and a close. */
export class Lifecycle implements RejoinListener {
  /** Set from the end of one session until the next. */
  #lost: MuxlineError | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly clock: Clock,
    private readonly services: readonly PeerService[],
    private readonly closeTimeoutMs: number,
  ) {
    void dispatcher.closed.then((error) => {
      // A subscription that the hub's goodbye cut short has not come to its end.
      const cause = this.#closing
        ? undefined
        : (error ?? new MuxlineError('CLOSED', 'The connection is closed'));
      for (const service of services) service.end(cause);
    });
  }

  /** Whether its own user has closed it. */
  get leaving(): boolean {
    return this.#closing !== undefined;
  }

  get listening(): boolean {
    return this.dispatcher.hasListeners('rejoin') || this.services.some((each) => each.listening);
  }

  lost(error: MuxlineError): void {
    this.#lost = error;
    for (const service of this.services) service.lost(error);
  }

  renewed(): void {
    const gap = this.#lost as MuxlineError;
    this.#lost = undefined;
    void Promise.all(this.services.map((service) => service.restore())).then(() => {
      if (!this.#lost && !this.#closing) this.dispatcher.emit('rejoin', gap);
    });
  }

  async close(given: number | undefined): Promise<void> {
    const { clock, dispatcher, services } = this;
    const timeoutMs = closeTimeoutOf(given, this.closeTimeoutMs);
    const leave = async (): Promise<void> => {
      const deadline = clock.now() + timeoutMs;
      const drain = async (): Promise<void> => {
        for (const service of services) await service.drain(dispatcher.connected);
      };
      await within(clock, timeoutMs, Promise.race([drain(), dispatcher.closed]));
      await dispatcher.close({ timeoutMs: Math.max(0, Math.round(deadline - clock.now())) });
    };
    dispatcher.stopRenewing();
    this.#closing ??= leave();
    // The close waits for every responder, so one that awaited it would wait for itself.
    await within(clock, CALLER_GRACE_MS, this.#closing);
    if (!services.some((service) => service.handling)) await this.#closing;
  }
}
