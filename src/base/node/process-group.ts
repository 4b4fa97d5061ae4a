// A program gets a process group of its own, and ends when that is empty.
import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readdirSync, readFileSync } from 'node:fs';
import { constants, devNull } from 'node:os';
import { describe, MuxlineError } from '../errors.js';

const HAS_GROUPS = process.platform !== 'win32';
/** No event tells of a process that is not our child, so what a program left behind is looked for. */
const FIRST_LOOK_MS = 4;
const LONGEST_LOOK_MS = 250;

/** Both ends of its three pipes, and of the one that tells whether it has started. */
const DESCRIPTORS_TO_START = 8;

/** How a program ended. */
export interface Exit {
  /** 128 plus the signal's number if there was one. */
  code: number;
}

/** A program with all that it starts, so that a signal leaves none of it behind. */
export class ProcessGroup {
  /** Of the program, and of its group. */
  readonly pid: number;
  /** The program itself has ended. */
  readonly exited: Promise<Exit>;
  /** So has all that it started. */
  readonly gone: Promise<Exit>;
  /** Its id may now be another process's. */
  reaped = false;
  #empty = false;

  private constructor(
    /** The program, with its stdio. */
    readonly child: ChildProcess,
  ) {
    this.pid = child.pid as number;
    child.on('error', () => {});
    this.exited = new Promise((resolve) =>
      child.once('exit', (code, signal) => {
        this.reaped = true;
        resolve({ code: code ?? 128 + constants.signals[signal as NodeJS.Signals] });
      }),
    );
    this.gone = this.exited.then(async (exit) => {
      for (let ms = FIRST_LOOK_MS; this.populated; ms = Math.min(2 * ms, LONGEST_LOOK_MS)) {
        await new Promise((resolve) => setTimeout(resolve, ms));
      }
      return exit;
    });
  }

  /** Rejects with an error that says why the program cannot be started. */
  static async start(
    [program, ...args]: readonly [string, ...string[]],
    options: SpawnOptions,
  ): Promise<ProcessGroup> {
    try {
      checkDescriptors();
      const child = spawn(program, args, { ...options, detached: HAS_GROUPS, windowsHide: true });
      if (child.pid === undefined) await once(child, 'spawn');
      return new ProcessGroup(child);
    } catch (error) {
      throw startFailure(program, options.cwd, error);
    }
  }

  /** @internal */
  get populated(): boolean {
    if (!this.reaped) return true;
    // While a group has members, its number goes to no new process. If one has it, ours is over.
    this.#empty ||= !HAS_GROUPS || !exists(-this.pid) || exists(this.pid) || isDead(this.pid);
    return !this.#empty;
  }

  /** Does nothing once the group has been empty, since its number may then be another's. */
  signal(name: NodeJS.Signals): void {
    if (!this.populated) return;
    try {
      if (HAS_GROUPS) process.kill(-this.pid, name);
      else this.child.kill(name);
    } catch {
      // It has just ended, or has become another user's.
    }
  }
}

/** Node never frees the pipes of a program that it has failed to start for lack of descriptors. */
function checkDescriptors(): void {
  const taken: number[] = [];
  try {
    while (HAS_GROUPS && taken.length < DESCRIPTORS_TO_START) taken.push(openSync(devNull, 'r'));
  } finally {
    for (const fd of taken) closeSync(fd);
  }
}

function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return pid > 0 && (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** A member that forks and exits during a look hides its child from that look, but not from a signal. */
function isDead(group: number): boolean {
  if (!onlyZombiesIn(group) || !onlyZombiesIn(group)) return false;
  try {
    process.kill(-group, 'SIGKILL');
  } catch {
    // The last of them has just been reaped.
  }
  return true;
}

/** In a container without an init, nobody ever reaps an orphan. What cannot be looked at, as when descriptors are short, counts as alive. */
function onlyZombiesIn(group: number): boolean {
  const isNoLiveMember = (pid: string): boolean => {
    try {
      const stat = /^\d/.test(pid) ? readFileSync(`/proc/${pid}/stat`, 'latin1') : '';
      const [state, , own] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
      // A process whose first thread has ended is listed as a zombie while its others go on.
      return (
        Number(own) !== group || (state === 'Z' && readdirSync(`/proc/${pid}/task`).length <= 1)
      );
    } catch (error) {
      return !['EMFILE', 'ENFILE', 'ENOMEM'].includes((error as NodeJS.ErrnoException).code ?? '');
    }
  };
  try {
    return existsSync('/proc/self/stat') && readdirSync('/proc').every(isNoLiveMember);
  } catch {
    return false;
  }
}

function startFailure(program: string, cwd: SpawnOptions['cwd'], error: unknown): MuxlineError {
  const { code } = error as NodeJS.ErrnoException;
  if (code === 'ENOENT' || code === 'ENOTDIR') {
    const noFolder = cwd !== undefined && !existsSync(`${cwd}/.`);
    return new MuxlineError(
      'NOT_FOUND',
      noFolder
        ? `its working directory ${cwd} does not exist`
        : `the program ${program}, or the interpreter that its first line names, does not exist`,
    );
  }
  if (code === 'EACCES') return new MuxlineError('FORBIDDEN', `${program} may not be executed`);
  if (code === 'EPERM')
    return new MuxlineError(
      'FORBIDDEN',
      'only a hub that runs as root may start it as another user',
    );
  if (['EMFILE', 'ENFILE', 'EAGAIN', 'ENOMEM'].includes(code ?? ''))
    return new MuxlineError('LIMIT_EXCEEDED', `the machine has no room for it just now (${code})`);
  if (code === 'ERR_INVALID_ARG_VALUE') {
    return new MuxlineError('INVALID_ARGUMENT', 'an argument or variable holds a NUL character');
  }
  return new MuxlineError('HANDLER_FAILED', describe(error));
}
