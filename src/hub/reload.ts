import { coded } from '../base/errors.js';
import { APPS } from '../services/apps/node/hub-side.js';
import type { Supervisor } from '../services/apps/node/supervisor.js';
import { TUNNELS } from '../services/tunnels/messages.js';
import { checkOwnTunnels, type TunnelsAtHub } from '../services/tunnels/node/hub-side.js';
import type { Core } from './core.js';
import type { HubOptions } from './options.js';
import { resolveOptions } from './resolve.js';

export class Reloader {
  #last: Promise<unknown> = Promise.resolve();
  #next: Promise<void> | undefined;

  constructor(
    private readonly given: HubOptions,
    private readonly core: Core,
  ) {}

  /** One at a time. All who ask during one share the next, which reads what they have written. */
  reload(): Promise<void> {
    this.#next ??= this.#last.then(() => {
      this.#next = undefined;
      return this.#run();
    });
    this.#last = this.#next.catch(() => {});
    return this.#next;
  }

  async #run(): Promise<void> {
    const { listener, mounted } = this.core;
    const { log } = listener;
    const supervisor = mounted.get<Supervisor>({ name: APPS });
    // First, since the rotation of logs must not depend on the state of a config.
    supervisor.reopenLogs();
    try {
      const { given } = this;
      const { options, specs, warnings } = await resolveOptions({
        ...given,
        ...(await given.onReload?.()),
      });
      const tunnels = checkOwnTunnels(options.tunnels);
      const replaceAccess = listener.prepare(options);
      for (const reason of warnings) log.write('warn', 'config', { reason });
      mounted.get<TunnelsAtHub>({ name: TUNNELS }).own = tunnels;
      supervisor.specs = specs;
      replaceAccess();
    } catch (thrown) {
      const error = coded(thrown, 'INVALID_ARGUMENT', 'The hub cannot reload');
      log.write('error', 'reload failed', { reason: error.message });
      throw error;
    }
    log.write('info', 'reloaded');
    await supervisor.autostart();
  }
}
