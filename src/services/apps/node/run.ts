import { invalidArgument, MuxlineError } from '../../../base/errors.js';
import type { Exit } from '../../../base/node/process-group.js';
import type { Member } from '../../../service/member.js';
import { eventText } from '../../../service/operations.js';
import { EXIT_PATTERN, ORDER } from '../messages.js';

/** One life of an app: a process of ours, or the session of one that attached itself. */
export interface Run {
  readonly pid: number | undefined;
  /** Its own process has ended, so `pid` may be another's, though what it started may live on. */
  readonly exited: boolean;
  /** Resolves when nothing of it is left, and all its output is in. The code may not be known. */
  readonly ended: Promise<Partial<Exit> & { clean: boolean }>;
  /** The plain way to ask it to stop. */
  terminate(): void;
  kill(): void;
  /** Without bytes, ends its input. */
  input(bytes: Uint8Array | undefined): Promise<void>;
}

/** An app that was started by hand, perhaps on another machine. It is only ever told, never signalled. */
export class AttachedRun implements Run {
  readonly ended: Run['ended'];
  readonly exited = false;
  #told = false;

  constructor(
    private readonly member: Member,
    readonly pid: number | undefined,
  ) {
    member.dispatcher.on('disconnect', () => this.#told && this.#dismiss());
    this.ended = new Promise((resolve) =>
      member.whenGone((error) => {
        const said = EXIT_PATTERN.exec(error?.message ?? '')?.[1];
        const code = said === undefined ? undefined : Number(said);
        resolve({ code, clean: code === undefined ? !error || this.#told : code === 0 });
      }),
    );
  }

  terminate(): void {
    this.#told = true;
    this.member.notify(eventText(ORDER, 'stop'));
  }

  kill(): void {
    this.member.dispatcher.destroy(new MuxlineError('CANCELED', 'The app was killed'));
  }

  async input(): Promise<void> {
    throw invalidArgument('The app was started by hand, so the hub does not have its input');
  }

  /** A process that dies of a signal says no goodbye. */
  #dismiss(): void {
    this.member.dispatcher.destroy();
  }
}
