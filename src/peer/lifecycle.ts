// Mounts a list of services on a peer's dispatcher, and takes them through a lost session, a rejoin and a close.
import { handled, within } from '../base/deadlines.js';
import { callReporting, invalidArgument, MuxlineError } from '../base/errors.js';
import { checkCallback, closeTimeoutOf } from '../dispatcher/arguments.js';
import { CALLER_GRACE_MS, type Dispatcher } from '../dispatcher/dispatcher.js';
import {
  type AnyService,
  type Mounted,
  nameIn,
  type PeerContext,
  type PeerCore,
  type PeerHooks,
} from '../service/define.js';
import type { ServicePlatform } from '../service/message.js';
import type { Settings } from '../session/settings.js';
import type { RejoinListener } from '../transport/rejoin.js';

export class Lifecycle implements RejoinListener, PeerCore {
  readonly limits: Settings['limits'];
  #hooks: Partial<PeerHooks>[] = [];
  readonly #closeTimeoutMs: number;
  /** True from the end of one session until the next. */
  #lost = false;
  #closing: Promise<void> | undefined;

  constructor(
    private readonly dispatcher: Dispatcher,
    readonly platform: ServicePlatform,
    readonly introduction: { name: string },
    { limits, closeTimeoutMs }: Settings,
    readonly mounted: Mounted,
  ) {
    this.limits = limits;
    this.#closeTimeoutMs = closeTimeoutMs;
    for (const service of mounted.list) {
      const api = service.peer?.(this.#contextOf(service));
      if (api instanceof Promise) {
        handled(api);
        throw invalidArgument(
          `The peer function of "${service.name}" cannot be async. Return a function that is`,
        );
      }
      mounted.set(service, api);
    }
    void dispatcher.closed.then((error) => {
      // A subscription that the hub's goodbye cut short has not come to its end.
      const cause = this.#closing
        ? undefined
        : (error ?? new MuxlineError('CLOSED', 'The connection is closed'));
      for (const hooks of this.#hooks) hooks.end?.(cause);
    });
  }

  /** Whether its own user has closed it. */
  get leaving(): boolean {
    return this.#closing !== undefined;
  }

  get listening(): boolean {
    return this.dispatcher.listeners.has('rejoin') || this.#hooks.some((each) => each.listening);
  }

  follow<Hooks extends Partial<PeerHooks>>(hooks: Hooks): Hooks {
    this.#hooks.push(hooks);
    return hooks;
  }

  lost(error: MuxlineError): void {
    this.#lost = true;
    for (const hooks of this.#hooks) hooks.lost?.(error);
  }

  renewed(gap: MuxlineError): void {
    this.#lost = false;
    void Promise.all(this.#hooks.map((hooks) => hooks.restore?.())).then(() => {
      if (!this.#lost && !this.#closing) this.dispatcher.listeners.emit('rejoin', gap);
    });
  }

  async close(given: number | undefined): Promise<void> {
    const { dispatcher } = this;
    const { clock } = this.platform;
    const timeoutMs = closeTimeoutOf(given, this.#closeTimeoutMs);
    const leave = async (): Promise<void> => {
      const deadline = clock.now() + timeoutMs;
      await within(clock, timeoutMs, Promise.race([this.#drain(), dispatcher.closed]));
      await dispatcher.close({ timeoutMs: Math.max(0, Math.round(deadline - clock.now())) });
    };
    dispatcher.stopRenewing();
    this.#closing ??= leave();
    // The close waits for every responder, so one that awaited it would wait for itself.
    await within(clock, CALLER_GRACE_MS, this.#closing);
    if (!this.#hooks.some((hooks) => hooks.handling)) await this.#closing;
  }

  /** A call that follows on at once from the last counts as part of it. */
  async #drain(): Promise<void> {
    const { calls } = this.dispatcher;
    for (const hooks of this.#hooks) await hooks.drain?.(this.dispatcher.connected);
    for (const call of calls.pending.toArray())
      if (call.openEnded) calls.end(call, new MuxlineError('CLOSED', 'The peer is closing'));
    while (calls.pending.size > 0) {
      await new Promise<void>((resolve) => {
        calls.onIdle = resolve;
      });
    }
  }

  #contextOf(service: AnyService): PeerContext<unknown> {
    const { dispatcher } = this;
    const reporting = (task: () => unknown): (() => unknown) => {
      checkCallback(task);
      return () => callReporting("service's hook", task);
    };
    return {
      dispatcher,
      core: this,
      service: (other) => this.mounted.get(other),
      handle: (name, handler) => dispatcher.handle(nameIn(service, name), handler),
      setDuplexHandler: (name, handler) =>
        dispatcher.setDuplexHandler(nameIn(service, name), handler),
      call: (name, args, { hub, meta, ...options } = {}) =>
        dispatcher.call(nameIn(service, name), args, { ...options, meta: { hub, meta } }),
      openStream: (name, { hub, meta, ...options } = {}) =>
        dispatcher.openStream(nameIn(service, name), { ...options, meta: { hub, meta } }),
      onRejoin: (task) => {
        const hooks = this.follow({ listening: true, restore: reporting(task) });
        return () => {
          this.#hooks = this.#hooks.filter((each) => each !== hooks);
        };
      },
      // Ahead of ours, which it may still use.
      onDrain: (task) => void this.#hooks.unshift({ drain: reporting(task) }),
    };
  }
}
