// Looks at many small files for the price of one. Each call that goes to Node's thread pool costs several
// times what the call itself does, so when there are many, a thread of our own makes them in batches.
// It deals with the ordinary case alone: whatever it gives no answer to is done in the usual way.
import { constants, type Stats } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { Fifo } from '../../../base/queues.js';
import { lstat } from './descriptors.js';
import { ifMissing } from './disk-error.js';

/** The thread starts after this many questions with no pause, and ends at the first pause. */
const BUSY_QUESTIONS = 100;
const PAUSE_MS = 5000;
/** Enough to be worth a message, and few enough for both threads to be at work. */
const BATCH = 64;

export type Facts = Pick<
  Stats,
  'mode' | 'size' | 'mtimeMs' | 'uid' | 'gid' | 'isFile' | 'isDirectory' | 'isSymbolicLink'
>;

export interface Head {
  sha256: string;
  length: number;
  /** Only if they were wanted, and are the whole of a file that has not changed meanwhile. */
  bytes?: Uint8Array;
}

interface HeadQuestion {
  path: string;
  most: number;
  /** The bytes are wanted unless they have this SHA-256. */
  unless: string | undefined;
}

/** A path alone asks for its facts. */
type Question = string | HeadQuestion;
type Numbers = [mode: number, size: number, mtimeMs: number, uid: number, gid: number];
type Answer = Numbers | Head | 'missing' | undefined;

/** It runs in the thread, as text, and so may use nothing but its argument. */
function answerQuestions(load: NodeJS.Require): void {
  const fs: typeof import('node:fs') = load('node:fs');
  const crypto: typeof import('node:crypto') = load('node:crypto');
  const port: import('node:worker_threads').MessagePort = load('node:worker_threads').parentPort;
  port.on('message', (questions: Question[]) => {
    const answers: Answer[] = [];
    for (const question of questions) {
      let answer: Answer;
      let fd: number | undefined;
      try {
        if (typeof question === 'string') {
          const found = fs.lstatSync(question, { throwIfNoEntry: false });
          answer = found
            ? [found.mode, found.size, found.mtimeMs, found.uid, found.gid]
            : 'missing';
        } else {
          fd = fs.openSync(question.path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
          const before = fs.fstatSync(fd);
          const length = Math.min(before.size, question.most);
          // One more byte shows a file that is longer than it says.
          const bytes = Buffer.allocUnsafeSlow(Math.min(length + 1, question.most));
          if (before.isFile() && fs.readSync(fd, bytes, 0, bytes.length, 0) === length) {
            const sha256 = crypto
              .createHash('sha256')
              .update(bytes.subarray(0, length))
              .digest('hex');
            answer = { sha256, length };
            if (length < question.most && (question.unless ?? sha256) !== sha256) {
              const after = fs.fstatSync(fd);
              const same = after.size === before.size && after.mtimeMs === before.mtimeMs;
              answer = same ? { ...answer, bytes: bytes.subarray(0, length) } : undefined;
            }
          }
        }
      } catch {
        answer = undefined;
      }
      if (fd !== undefined) fs.closeSync(fd);
      answers.push(answer);
    }
    port.postMessage(answers);
  });
}

class Scout {
  #thread: Worker | undefined;
  /** Threads may be forbidden, and a bundler may have changed the function's text. */
  #broken = false;
  #asked = 0;
  #pause: NodeJS.Timeout | undefined;
  #unsent: Question[] = [];
  readonly #waiting = new Fifo<(answer: Answer) => void>();

  ask(question: Question): Promise<Answer> | undefined {
    this.#pause ??= setTimeout(() => this.#rest(), PAUSE_MS).unref();
    if (++this.#asked % BUSY_QUESTIONS === 0) this.#start();
    if (!this.#thread) return undefined;
    if (this.#waiting.length === 0) this.#thread.ref();
    const count = this.#unsent.push(question);
    if (count === 1) setImmediate(() => this.#send());
    if (count === BATCH) this.#send();
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #send(): void {
    if (this.#unsent.length > 0) this.#thread?.postMessage(this.#unsent);
    this.#unsent = [];
  }

  #start(): void {
    this.#pause?.refresh();
    if (this.#thread || this.#broken) return;
    const fail = (): void => {
      [this.#broken, this.#thread] = [true, undefined];
      for (const resolve of this.#waiting.takeAll()) resolve(undefined);
    };
    try {
      const options = {
        eval: true,
        execArgv: [],
        env: {},
        resourceLimits: { maxYoungGenerationSizeMb: 4 },
      };
      const thread = new Worker(`(${answerQuestions})(require)`, options);
      this.#thread = thread.on('error', fail).on('message', (answers: Answer[]) => {
        for (const answer of answers) this.#waiting.shift()?.(answer);
        if (this.#waiting.length === 0) thread.unref();
      });
    } catch {
      fail();
    }
  }

  #rest(): void {
    [this.#asked, this.#pause] = [0, undefined];
    if (this.#waiting.length > 0) return;
    void this.#thread?.terminate();
    this.#thread = undefined;
  }
}

const scout = new Scout();

class BriefStats implements Facts {
  constructor(
    readonly mode: number,
    readonly size: number,
    readonly mtimeMs: number,
    readonly uid: number,
    readonly gid: number,
  ) {}

  isFile(): boolean {
    return (this.mode & constants.S_IFMT) === constants.S_IFREG;
  }

  isDirectory(): boolean {
    return (this.mode & constants.S_IFMT) === constants.S_IFDIR;
  }

  isSymbolicLink(): boolean {
    return (this.mode & constants.S_IFMT) === constants.S_IFLNK;
  }
}

/** As `lstat`. Undefined if nothing is there. */
export async function factsOf(path: string): Promise<Facts | undefined> {
  const answer = await scout.ask(path);
  if (Array.isArray(answer)) return new BriefStats(...answer);
  return answer === 'missing' ? undefined : lstat(path).catch(ifMissing);
}

/** A file's first bytes, if the thread is at work and the file is an ordinary one. */
export function scoutHead(question: HeadQuestion): Promise<Head | undefined> | undefined {
  return scout.ask(question) as Promise<Head | undefined> | undefined;
}
