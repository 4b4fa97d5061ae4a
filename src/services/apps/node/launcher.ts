// Starts an app's processes, with their environment and a token that lasts as long as each.
import type { Clock } from '../../../base/clock.js';
import { within } from '../../../base/deadlines.js';
import { MuxlineError } from '../../../base/errors.js';
import { ProcessGroup } from '../../../base/node/process-group.js';
import type { Member } from '../../../service/member.js';
import type { AppState } from '../states.js';
import type { Instance, Launcher } from './instance.js';
import { LogFile } from './log-file.js';
import type { Run } from './run.js';
import { SpawnedRun } from './spawned-run.js';
import type { CommandLine } from './spec.js';

/** For a stop or error command, after which it is killed. */
const COMMAND_MS = 60_000;
/** For a stop command to finish, once the app has. */
const STOP_COMMAND_LINGER_MS = 1000;
/** For the last messages of a process that has ended to be read from its socket. */
const LAST_WORDS_MS = 200;
/** Those of the hub's own environment would make an app pass for the hub or its parent, or give it the group's password. */
const IDENTITY = /^MUXLINE_(SERVER|TOKEN|FINGERPRINT|HUB_PID|APP_ID|APP_NAME|NATS)$/;

/** What apps need of their hub. */
export interface Host {
  /** Empty if it has none. */
  readonly name: string;
  readonly clock: Clock;
  /** Where this machine reaches it, and where others do. */
  readonly url: string;
  readonly publicUrl: string;
  /** Of its certificate, which is not made out to a loopback address. */
  readonly fingerprint: string | undefined;
  /** Whether a variable with this value would give away one of the hub's secrets. */
  isSecret(value: string): boolean;
  issueToken(instance: Instance): { token: string; revoke(): void };
  log(
    level: 'warn' | 'info' | 'debug',
    message: string,
    fields: Record<string, string | number | undefined>,
  ): void;
}

export class ProcessLauncher implements Launcher {
  /** The sessions of its present process. */
  readonly members = new Set<Member>();
  /** What is to be stopped when that process ends. */
  readonly linked = new Set<Instance>();
  readonly #commands = new Set<ProcessGroup>();
  #log: LogFile | undefined;
  #revoke: (() => void) | undefined;

  constructor(
    private readonly instance: Instance,
    private readonly host: Host,
  ) {}

  async launch(): Promise<Run> {
    const { instance, host } = this;
    const { spec, args, id, label } = instance;
    const { logDirectory, name } = spec;
    const out = spec.output || logDirectory !== undefined ? 'pipe' : 'ignore';
    const group = await ProcessGroup.start([...(spec.command as CommandLine), ...args], {
      ...this.#place(),
      env: { ...this.#environment(), ...(spec.passInfo ? this.#identity() : {}) },
      stdio: ['pipe', out, out],
    }).catch(({ code, message }: MuxlineError) => {
      this.#revoke?.();
      host.log('warn', 'app cannot start', { app: name, reason: message });
      throw new MuxlineError(code, `Cannot start ${name}: ${message}`);
    });
    if (logDirectory !== undefined) {
      this.#log ??= new LogFile(logDirectory, name, id, host.clock, (reason) =>
        host.log('warn', 'app log failed', { app: label, reason }),
      );
    }
    const sinks = { buffer: spec.output ? instance.output : undefined, log: this.#log };
    return new SpawnedRun(group, sinks, host.clock, () =>
      instance.stopping ? undefined : spec.stoppingTimeMs,
    );
  }

  runStopCommand(pid: number): Promise<boolean> {
    const [program, ...given] = this.instance.spec.stopCommand as CommandLine;
    const args = given.some((arg) => arg.includes('$PID'))
      ? given.map((arg) => arg.replaceAll('$PID', String(pid)))
      : [...given, String(pid)];
    return this.#runCommand('stop', [program, ...args]);
  }

  async runErrorCommand(exitCode: number, state: AppState): Promise<void> {
    const { id, spec } = this.instance;
    await this.#runCommand('error', [
      ...(spec.errorCommand as CommandLine),
      `${id}`,
      `${exitCode}`,
      state,
    ]);
  }

  killCommands(): void {
    for (const group of this.#commands) group.signal('SIGKILL');
  }

  async runEnded(): Promise<void> {
    this.#revoke?.();
    const members = [...this.members];
    const cut = ({ dispatcher }: Member): Promise<unknown> =>
      new Promise((resolve) => {
        dispatcher.on('disconnect', resolve).closed.then(resolve);
      });
    const talking = members.filter((member) => member.connected);
    if (talking.length > 0)
      await within(this.host.clock, LAST_WORDS_MS, Promise.all(talking.map(cut)));
    for (const { dispatcher } of members) {
      dispatcher.destroy(
        new MuxlineError('UNAUTHORIZED', `The app ${this.instance.label} has ended`),
      );
    }
    for (const child of [...this.linked]) child.stop();
    // A stop command that lived on could signal the process id when it has become another's.
    const commandsGone = Promise.all([...this.#commands].map(({ gone }) => gone));
    if (this.#commands.size > 0)
      await within(this.host.clock, STOP_COMMAND_LINGER_MS, commandsGone);
    this.killCommands();
    await commandsGone;
  }

  linkedEnded(): Promise<unknown> {
    return Promise.all([...this.linked].map(({ ended }) => ended));
  }

  async close(): Promise<void> {
    await this.#log?.close();
  }

  reopenLog(): void {
    this.#log?.reopen();
  }

  #place(): { cwd?: string; uid?: number; gid?: number } {
    const { cwd, user } = this.instance.spec;
    const other = user?.uid === process.getuid?.() ? undefined : user;
    return { cwd, uid: other?.uid, gid: other?.gid };
  }

  #environment(): NodeJS.ProcessEnv {
    const inherited = Object.entries(process.env).filter(
      ([name, value = '']) => !IDENTITY.test(name) && !this.host.isSecret(value),
    );
    const { cwd, env, user } = this.instance.spec;
    const login = user && { HOME: user.home, USER: user.name, LOGNAME: user.name };
    return { ...Object.fromEntries(inherited), ...login, ...(cwd && { PWD: cwd }), ...env };
  }

  #identity(): NodeJS.ProcessEnv {
    const { token, revoke } = this.host.issueToken(this.instance);
    this.#revoke = revoke;
    return {
      MUXLINE_SERVER: this.host.url,
      MUXLINE_TOKEN: token,
      MUXLINE_FINGERPRINT: this.host.fingerprint,
      MUXLINE_HUB_PID: String(process.pid),
      MUXLINE_APP_ID: String(this.instance.id),
      MUXLINE_APP_NAME: this.instance.spec.name,
    };
  }

  /** Resolves with whether it exited 0. */
  async #runCommand(kind: string, command: CommandLine): Promise<boolean> {
    const { instance, host } = this;
    let reason: string;
    try {
      const options = {
        ...this.#place(),
        env: this.#environment(),
        stdio: 'ignore',
      } as const;
      const group = await ProcessGroup.start(command, options);
      const cancel = host.clock.after(COMMAND_MS, () => group.signal('SIGKILL'));
      this.#commands.add(group);
      const { code } = await group.gone;
      cancel();
      this.#commands.delete(group);
      if (code === 0) return true;
      reason = `it exited with code ${code}`;
    } catch (error) {
      reason = (error as MuxlineError).message;
    }
    host.log('warn', `app ${kind} command failed`, { app: instance.label, reason });
    return false;
  }
}
