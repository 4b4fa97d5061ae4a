import { hostname } from 'node:os';
import { nodePlatform } from '../../../dispatcher/node/platform.js';
import { isLoopback } from '../../../transport/address.js';
import type { Grant } from '../../../transport/node/grants.js';
import type { Listener, ListenOptions } from '../../../transport/node/listen.js';
import type { Instance } from './instance.js';
import type { Host } from './launcher.js';

export type HostOptions = ListenOptions & { publicHost?: string };

/** The hub as its apps know it. */
export class AppHost implements Host {
  readonly clock = nodePlatform.clock;
  readonly #appIds = new WeakMap<Grant, number>();

  constructor(
    readonly name: string,
    private readonly listener: Listener,
    private readonly options: HostOptions,
  ) {}

  get fingerprint(): string | undefined {
    return this.listener.fingerprint;
  }

  get url(): string {
    return this.listener.url;
  }

  get publicUrl(): string {
    const { host, publicHost } = this.options;
    const url = new URL(this.url);
    // A hub on loopback can be reached by no other name, whatever its config would advertise.
    if (host === undefined || isLoopback(host)) return this.url;
    url.hostname = publicHost ?? (isLoopback(url.hostname) ? hostname() : url.hostname);
    return url.href;
  }

  isSecret(value: string): boolean {
    return this.listener.log.reveals(value);
  }

  issueToken({ id, label, spec }: Instance): { token: string; revoke(): void } {
    const grant = { name: `app:${label}`, scopes: spec.scopes };
    this.#appIds.set(grant, id);
    return this.listener.admission.issue(grant);
  }

  appIdOf(grant: Grant): number | undefined {
    return this.#appIds.get(grant);
  }

  log(...entry: Parameters<Host['log']>): void {
    this.listener.log.write(...entry);
  }
}
