// A hub's apps: which may be started, which run, which have ended lately, and who watches.

import { within } from '../../../base/deadlines.js';
import { MuxlineError } from '../../../base/errors.js';
import { ENDED_APPS, ENDED_APPS_BYTES } from '../../../base/limits.js';
import type { Member, Visitor } from '../../../service/member.js';
import { eventText } from '../../../service/operations.js';
import type { Routing } from '../../../service/routing/routing.js';
import { type AppStatus, CHANGED, type Starter } from '../messages.js';
import { Instance } from './instance.js';
import { type Host, ProcessLauncher } from './launcher.js';
import type { Run } from './run.js';
import { AttachedRun } from './run.js';
import { APP_DEFAULTS, type AppSpec } from './spec.js';

/** After SIGKILL, only a process that is stuck in the kernel takes longer. */
const KILL_WAIT_MS = 5000;

export interface Supervised {
  instance: Instance;
  launcher: ProcessLauncher;
  /** Until its first process has started, it takes a place and nobody is told of it. */
  begun?: boolean;
  /** It has attached itself with no right to start the app, and so takes no place from those who have. */
  lodger?: boolean;
  /** Each with what to do when there is nothing more to watch. */
  watchers: Map<Visitor, () => void>;
}

export class Supervisor {
  /** Those who watch every app. */
  readonly watchers = new Set<Visitor>();
  /** The names of those that have had their start with the hub. */
  #autostarted = new Set<string>();
  /** Oldest first, each. */
  readonly #live = new Map<number, Supervised>();
  readonly #ended = new Map<number, Supervised>();
  #endedBytes = 0;
  #nextId = 1;
  #closing = false;

  constructor(
    /** Apps that run keep the spec that they were started with. */
    public specs: readonly AppSpec[],
    private readonly maxApps: number,
    readonly host: Host,
    private readonly routing: Routing,
  ) {}

  /** Starts those that are new to it and do not run. One that cannot be started is logged, and tried at the next call. */
  async autostart(): Promise<void> {
    const wanted = this.specs
      .filter(({ autostart }) => autostart)
      .map(({ name }) => name.toLowerCase());
    const earlier = this.#autostarted;
    this.#autostarted = new Set(wanted);
    for (const spec of this.specs) {
      const name = spec.name.toLowerCase();
      if (
        !spec.autostart ||
        earlier.has(name) ||
        named(this.#live, name).some(({ lodger }) => !lodger)
      )
        continue;
      await this.start(spec, [], undefined, () => {}).catch(({ message: reason }) => {
        this.#autostarted.delete(name);
        this.host.log('warn', 'app did not autostart', { app: spec.name, reason });
      });
    }
  }

  specOf(name: string): AppSpec | undefined {
    return this.specs.find((spec) => spec.name.toLowerCase() === name.toLowerCase());
  }

  /** `announced` runs before any event that follows the start. */
  async start(
    spec: AppSpec,
    args: string[],
    starter: Starter | undefined,
    announced: (app: Supervised) => void,
  ): Promise<void> {
    const app = this.#admit(spec, args, starter);
    try {
      this.#begin(app, await app.launcher.launch(), announced);
    } catch (error) {
      this.#live.delete(app.instance.id);
      throw error;
    }
  }

  /** Gives the app its place, and returns the way to set it going once its session exists. */
  attach(
    name: string,
    pid: number | undefined,
    lodger: boolean,
  ): [Supervised, (member: Member) => void] {
    const known = this.specOf(name);
    const spec: AppSpec = {
      ...APP_DEFAULTS,
      name: known?.name ?? name,
      command: undefined,
      output: false,
      maxInstances: known?.maxInstances ?? Infinity,
      startingTimeMs: known?.startingTimeMs ?? APP_DEFAULTS.startingTimeMs,
      stoppingTimeMs: known?.stoppingTimeMs ?? APP_DEFAULTS.stoppingTimeMs,
    };
    const app = this.#admit(spec, [], undefined, lodger);
    return [app, (member) => this.#begin(app, new AttachedRun(member, pid), () => {})];
  }

  /** One that runs, or has ended lately. */
  byId(id: number, startedMs?: number): Supervised {
    const app = this.#live.get(id) ?? this.#ended.get(id);
    if (app?.begun && (startedMs ?? app.instance.startedMs) === app.instance.startedMs) return app;
    throw new MuxlineError('NOT_FOUND', `There is no app with the id ${id}, or it ended long ago`);
  }

  running(name?: string): Supervised[] {
    return named(this.#live, name).filter(({ begun }) => begun);
  }

  /** Whether the config has that name, or an app that runs or has ended lately does. */
  knows(name: string): boolean {
    return !!this.specOf(name) || named(this.#live, name).length + this.ended(name).length > 0;
  }

  /** Those that have ended lately. */
  ended(name?: string): Supervised[] {
    return named(this.#ended, name);
  }

  statusOf({ instance }: Pick<Supervised, 'instance'>): AppStatus {
    return { ...instance.status(), hub: this.host.name };
  }

  newest(name: string): Supervised {
    const app = this.running(name).at(-1) ?? this.ended(name).at(-1);
    if (app) return app;
    throw new MuxlineError('NOT_FOUND', `${name} is not running`);
  }

  /** Stops every app, and kills those that are left when the time is up. */
  async close(timeoutMs: number): Promise<void> {
    this.#closing = true;
    const instances = [...this.#live.values()].map(({ instance }) => instance);
    if (instances.length === 0) return;
    const ended = Promise.all(instances.map((instance) => instance.ended));
    for (const instance of instances) instance.stop();
    await within(this.host.clock, timeoutMs, ended);
    for (const instance of instances) instance.kill();
    await within(this.host.clock, KILL_WAIT_MS, ended);
  }

  reopenLogs(): void {
    for (const { launcher } of this.#live.values()) launcher.reopenLog();
  }

  /** For a hub that is about to exit, and can wait for nothing. */
  kill(): void {
    for (const { instance } of this.#live.values()) instance.kill();
  }

  #admit(spec: AppSpec, args: string[], starter: Starter | undefined, lodger = false): Supervised {
    const { name, maxInstances } = spec;
    if (this.#closing) throw new MuxlineError('CANCELED', 'The hub is shutting down');
    const rivals = (of?: string): Supervised[] =>
      named(this.#live, of).filter((app) => lodger || !app.lodger);
    const others = Number.isFinite(maxInstances) ? rivals(name) : [];
    if (others.length >= maxInstances) {
      const which =
        maxInstances === 1
          ? `is running already, with the id ${others[0]?.instance.id}`
          : `has its ${maxInstances} instances running`;
      throw new MuxlineError('LIMIT_EXCEEDED', `${name} ${which}, and its config allows no more`);
    }
    if (this.#live.size >= this.maxApps && rivals().length >= this.maxApps) {
      throw new MuxlineError(
        'LIMIT_EXCEEDED',
        `The hub runs ${this.maxApps} apps, and its config allows no more`,
      );
    }
    const instance = new Instance(this.#nextId++, spec, args, starter, this.host.clock);
    const launcher = new ProcessLauncher(instance, this.host);
    const app = { instance, launcher, lodger, watchers: new Map() };
    instance.launcher = launcher;
    this.#live.set(instance.id, app);
    return app;
  }

  #begin(app: Supervised, run: Run, announced: (app: Supervised) => void): void {
    const { instance, watchers } = app;
    const leave = this.routing.enter({ app: instance.id, hub: this.host.name });
    app.begun = true;
    instance.onChange = (moved) => {
      const status = this.statusOf(app);
      const { state, pid, exitCode } = status;
      this.host.log(state === 'FAILURE' ? 'warn' : 'info', 'app', {
        app: instance.label,
        state,
        pid,
        exitCode,
      });
      if (instance.over) {
        const gone = new MuxlineError(
          'PEER_LOST',
          `The app ${instance.label} has ended, as ${state}`,
        );
        this.#keep(app);
        instance.values.end(gone);
        // Its sessions go first, so that a publisher's own end is the one that counts.
        this.host.clock.afterTick(() => leave(gone));
      }
      const text = eventText(CHANGED, { ...status, moved });
      for (const member of new Set([...this.watchers, ...watchers.keys()]))
        if (member.sees(instance.spec.name)) member.notify(text);
      if (instance.over) for (const forget of [...watchers.values()]) forget();
    };
    instance.begin(run, () => announced(app));
  }

  #keep(app: Supervised): void {
    this.#live.delete(app.instance.id);
    this.#ended.set(app.instance.id, app);
    this.#endedBytes += bytesOf(app);
    for (const [id, oldest] of this.#ended) {
      if (this.#ended.size <= ENDED_APPS && this.#endedBytes <= ENDED_APPS_BYTES) break;
      this.#ended.delete(id);
      this.#endedBytes -= bytesOf(oldest);
    }
  }
}

const STRING_OVERHEAD_BYTES = 32;

function named(apps: Map<number, Supervised>, name: string | undefined): Supervised[] {
  const wanted = name?.toLowerCase();
  return [...apps.values()].filter(
    ({ instance }) => wanted === undefined || instance.spec.name.toLowerCase() === wanted,
  );
}

function bytesOf({ instance }: Supervised): number {
  const args = instance.args.reduce((sum, arg) => sum + 2 * arg.length + STRING_OVERHEAD_BYTES, 0);
  return args + instance.output.size + instance.values.size + (instance.result?.length ?? 0);
}
