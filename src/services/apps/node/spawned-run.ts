import type { Readable } from 'node:stream';
import type { Clock } from '../../../base/clock.js';
import { within } from '../../../base/deadlines.js';
import { invalidArgument } from '../../../base/errors.js';
import type { ProcessGroup } from '../../../base/node/process-group.js';
import type { LogFile } from './log-file.js';
import type { OutputBuffer } from './output-buffer.js';
import type { Run } from './run.js';

/** Time for the rest of a pipeline to finish by itself when the program has exited. */
const LEFTOVER_MS = 250;
const LEFTOVER_GRACE_MS = 10_000;
/** More than its pipes hold. Beyond it, a process that left the group is still writing. */
const LAST_OUTPUT_BYTES = 4 * 1024 * 1024;
const LAST_OUTPUT_MS = 100;

export interface Sinks {
  buffer: OutputBuffer | undefined;
  log: LogFile | undefined;
}

export class SpawnedRun implements Run {
  readonly pid: number;
  readonly ended: Run['ended'];
  readonly #pipes: Readable[] = [];
  /** Set once its processes are gone. What they wrote is then taken in, whether or not there is room. */
  #lastBytes: number | undefined;
  #terminated = false;

  constructor(
    private readonly group: ProcessGroup,
    private readonly sinks: Sinks,
    private readonly clock: Clock,
    /** How long what it leaves behind gets after SIGTERM. Undefined if a stop is seeing to that. */
    private readonly leftoverGraceMs: () => number | undefined,
  ) {
    const { buffer, log } = sinks;
    this.pid = group.pid;
    group.child.stdin?.on('error', () => {});
    for (const stream of ['stdout', 'stderr'] as const) {
      const pipe = group.child[stream];
      if (!pipe) continue;
      this.#pipes.push(pipe);
      pipe.on('error', () => {});
      pipe.on('data', (bytes: Buffer) => {
        log?.write(bytes);
        buffer?.push({ stream, bytes });
        if (this.#lastBytes !== undefined) this.#lastBytes += bytes.length;
        if ((this.#lastBytes ?? 0) > LAST_OUTPUT_BYTES) pipe.destroy();
        else if (this.#full) pipe.pause();
      });
    }
    for (const sink of [buffer, log]) if (sink) sink.onRoom = () => this.#flow();
    this.ended = this.#follow();
  }

  get exited(): boolean {
    return this.group.reaped;
  }

  terminate(): void {
    this.#terminated = true;
    this.group.signal('SIGTERM');
    // A process that has been suspended would not act on it.
    this.group.signal('SIGCONT');
  }

  kill(): void {
    this.group.signal('SIGKILL');
  }

  input(bytes: Uint8Array | undefined): Promise<void> {
    const { stdin } = this.group.child;
    return new Promise((resolve, reject) => {
      const closed = (): void => reject(invalidArgument("The app's input is closed"));
      if (!bytes) {
        stdin?.end();
        resolve();
      } else if (stdin?.writable) {
        stdin.write(bytes, (error) => (error ? closed() : resolve()));
      } else {
        closed();
      }
    });
  }

  get #full(): boolean {
    return (
      this.#lastBytes === undefined && Boolean(this.sinks.buffer?.full || this.sinks.log?.full)
    );
  }

  #flow(): void {
    if (!this.#full) for (const pipe of this.#pipes) pipe.resume();
  }

  async #follow(): Run['ended'] {
    const { group, clock } = this;
    await group.exited;
    if (group.populated) await this.#endLeftovers();
    const exit = await group.gone;
    this.#lastBytes = 0;
    this.#flow();
    const open = this.#pipes.filter((pipe) => !pipe.readableEnded && !pipe.destroyed);
    const closed = open.map((pipe) => new Promise((resolve) => pipe.once('close', resolve)));
    if (open.length > 0) await within(clock, LAST_OUTPUT_MS, Promise.all(closed));
    // A timer that fires after a busy spell comes before the reads that were waiting.
    if (open.some((pipe) => !pipe.destroyed))
      await new Promise<void>((resolve) => clock.afterIo(resolve));
    for (const pipe of this.#pipes) pipe.destroy();
    return { ...exit, clean: exit.code === 0 };
  }

  async #endLeftovers(): Promise<void> {
    const { group, clock } = this;
    await within(clock, LEFTOVER_MS, group.gone);
    if (!this.#terminated) this.terminate();
    const graceMs = this.leftoverGraceMs();
    if (graceMs === undefined) return;
    await within(clock, Math.min(graceMs, LEFTOVER_GRACE_MS), group.gone);
    this.kill();
  }
}
