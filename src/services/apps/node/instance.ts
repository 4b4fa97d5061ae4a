// One app from its start to its end, over any number of restarts. It decides what happens when,
// and leaves how to its launcher and its runs.
import type { Clock } from '../../../base/clock.js';
import { type Deferred, deferred } from '../../../base/deadlines.js';
import { invalidArgument } from '../../../base/errors.js';
import type { Member } from '../../../service/member.js';
import { eventText } from '../../../service/operations.js';
import { type AppStatus, ORDER, type Starter } from '../messages.js';
import { type AppState, isEnd, TRANSITIONS, type Trigger } from '../states.js';
import { OutputBuffer } from './output-buffer.js';
import type { Run } from './run.js';
import type { AppSpec } from './spec.js';
import { Values } from './values.js';

const FIRST_RESTART_MS = 100;
const LONGEST_RESTART_MS = 10_000;
/** A run that lasts this long wipes the slate. */
const STEADY_MS = 10_000;
/** So many short runs in a row that end badly are a crash loop. */
const MAX_QUICK_CRASHES = 5;
/** Time for a process to exit after it has closed its connection. */
const AFTER_HANDLERS_MS = 500;
const PAST_STATES = 256;
/** The shell's code for a program that could not be run. */
const NOT_STARTED = 127;
/** As shells and Java report a death by SIGTERM, and by SIGINT, SIGHUP or SIGKILL. */
const TERMINATED = 143;
const BY_STOP_COMMAND = [129, 130, 137];

export interface Launcher {
  /** Starts its next process. */
  launch(): Promise<Run>;
  /** Resolves with whether the stop command did its work. */
  runStopCommand(pid: number): Promise<boolean>;
  runErrorCommand(exitCode: number, state: AppState): Promise<void>;
  /** Ends those commands now. */
  killCommands(): void;
  /** Lets go of what belonged to the run that has ended. */
  runEnded(): Promise<void>;
  /** Resolves when the apps that were linked to that run have ended. */
  linkedEnded(): Promise<unknown>;
  close(): Promise<void>;
}

export class Instance {
  state: AppState = 'STARTING';
  result: Uint8Array | undefined;
  readonly output: OutputBuffer;
  readonly values = new Values();
  /** Its own sessions that have a stop handler. */
  readonly stopHandlers = new Set<Member>();
  readonly startedMs = Date.now();
  /** `moved` is false if only its process is new. */
  onChange: (moved: boolean) => void = () => {};
  launcher!: Launcher;
  readonly #ended = deferred();
  readonly #earlierStates: AppState[] = [];
  #run: Run | undefined;
  #pid: number | undefined;
  #exitCode: number | undefined;
  #mayRestart: boolean;
  #quickRuns = 0;
  #quickCrashes = 0;
  /** Of its present state: the starting time, the grace, or the pause before a restart. */
  #cancelTimer: (() => void) | undefined;
  #wake: (() => void) | undefined;
  /** Set between two runs. */
  #next: Deferred<void> | undefined;
  #inputEnded = false;

  constructor(
    readonly id: number,
    readonly spec: AppSpec,
    readonly args: string[],
    readonly starter: Starter | undefined,
    private readonly clock: Clock,
  ) {
    this.output = new OutputBuffer(clock);
    this.#mayRestart = spec.restart;
  }

  get label(): string {
    return `${this.spec.name}.${this.id}`;
  }

  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  get over(): boolean {
    return isEnd(this.state);
  }

  get stopping(): boolean {
    return this.state === 'STOPPING' || this.state === 'KILLING';
  }

  get run(): Run | undefined {
    return this.#run;
  }

  status(): Omit<AppStatus, 'hub'> {
    const { id, state, args, startedMs } = this;
    const { name } = this.spec;
    return {
      id,
      name,
      state,
      earlierStates: this.#earlierStates,
      args,
      pid: this.#pid,
      exitCode: this.#exitCode,
      startedMs,
    };
  }

  /** `announced` runs before the first change of state. */
  begin(run: Run, announced: () => void): void {
    this.#run = run;
    this.#pid = run.pid;
    this.onChange(true);
    announced();
    void this.#live(run);
  }

  setRunning(): void {
    if (this.#run) this.#move('ready');
  }

  /** Without bytes, ends its input, for later runs too. Between two runs, it waits for the next. */
  async input(bytes: Uint8Array | undefined): Promise<void> {
    this.#inputEnded ||= !bytes;
    if (bytes) await this.#next?.promise;
    try {
      if (bytes && !this.#run)
        throw invalidArgument(`${this.label} is not running, and takes no input`);
      await this.#run?.input(bytes);
    } catch (error) {
      // It went to a run that was ending, as may any input that an app has yet to read.
      if (!this.#mayRestart || this.over || this.#inputEnded) throw error;
    }
  }

  /** A session of its own has ended. If its handlers were only a part of it, the rest is told too. */
  sessionEnded(member: Member): void {
    const run = this.#run;
    if (!this.stopHandlers.delete(member) || this.stopHandlers.size > 0 || !run) return;
    if (this.state !== 'STOPPING' || this.spec.stopCommand) return;
    const cancel = this.clock.after(AFTER_HANDLERS_MS, () => run.terminate());
    void run.ended.then(cancel);
  }

  stop(): void {
    const { stoppingTimeMs, stopCommand } = this.spec;
    this.#mayRestart = false;
    if (stoppingTimeMs === 0 && this.state !== 'PROCESSING_FAILURE') this.kill();
    if (!this.#move('stop')) return;
    this.output.widen();
    this.#after(stoppingTimeMs, () => this.kill());
    this.#wake?.();
    const run = this.#run;
    if (!run) return;
    const handlers = [...this.stopHandlers].filter((member) => member.connected);
    if (!this.spec.command || run.exited || (!stopCommand && handlers.length === 0)) {
      run.terminate();
      return;
    }
    for (const member of handlers) member.notify(eventText(ORDER, 'stop'));
    if (!stopCommand) return;
    void this.launcher
      .runStopCommand(run.pid as number)
      .then((worked) => worked || run.terminate());
  }

  kill(): void {
    this.#mayRestart = false;
    this.launcher.killCommands();
    if (!this.#move('kill')) return;
    this.#wake?.();
    this.#run?.kill();
  }

  async #live(first: Run): Promise<void> {
    let trigger = await this.#see(first);
    while (trigger === 'restart') {
      this.#pid = undefined;
      this.#next = deferred();
      this.#move('restart');
      const pauseMs = Math.min(FIRST_RESTART_MS * 2 ** (this.#quickRuns - 1), LONGEST_RESTART_MS);
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        // Its next run may well start those apps again.
        this.#after(pauseMs, () => void this.launcher.linkedEnded().then(() => resolve()));
      });
      trigger = this.stopping
        ? 'exit'
        : await this.#see(await this.launcher.launch().catch(() => undefined));
    }
    await this.launcher.close();
    this.output.end();
    this.#move(trigger);
    this.#ended.resolve();
    this.#next?.resolve();
  }

  /** Follows one run to its end, and says what comes next. There is none if it could not be started. */
  async #see(run: Run | undefined): Promise<Trigger> {
    const { clock, spec } = this;
    const startedAt = clock.now();
    if (run && run !== this.#run) this.#beginAgain(run);
    if (run && spec.startingTimeMs === 0) this.setRunning();
    else if (run) this.#after(spec.startingTimeMs, () => this.setRunning());
    const { code, clean } = (await run?.ended) ?? { code: NOT_STARTED, clean: false };
    this.#run = undefined;
    this.#exitCode = code;
    this.#cancelTimer?.();
    const byUs = code === TERMINATED || (spec.stopCommand && BY_STOP_COMMAND.includes(code ?? 0));
    const crashed = !clean && !(this.stopping && byUs);
    await this.launcher.runEnded();

    const quick = clock.now() - startedAt < STEADY_MS;
    this.#quickRuns = quick ? this.#quickRuns + 1 : 1;
    this.#quickCrashes = quick && crashed ? this.#quickCrashes + 1 : 0;
    const before = this.state;
    if (crashed && spec.errorCommand && this.#move('handleCrash')) {
      await this.launcher.runErrorCommand(code ?? 1, before);
    }
    if (this.#mayRestart && this.#quickCrashes < MAX_QUICK_CRASHES) return 'restart';
    return crashed ? 'crash' : 'exit';
  }

  #beginAgain(run: Run): void {
    this.#run = run;
    this.#pid = run.pid;
    this.result = undefined;
    this.values.clear();
    if (this.#inputEnded) void run.input(undefined);
    this.onChange(false);
    this.#next?.resolve();
    this.#next = undefined;
  }

  #move(trigger: Trigger): boolean {
    const next = TRANSITIONS[this.state][trigger];
    if (!next) return false;
    this.#cancelTimer?.();
    if (this.#earlierStates.push(this.state) > PAST_STATES) this.#earlierStates.shift();
    this.state = next;
    this.onChange(true);
    return true;
  }

  #after(delayMs: number, task: () => void): void {
    if (Number.isFinite(delayMs)) this.#cancelTimer = this.clock.after(delayMs, task);
  }
}
