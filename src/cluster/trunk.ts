// One session between two hubs, and the notes that they send each other on it.

import { deferred } from '../base/deadlines.js';
import { coded, isEnding, type MuxlineError } from '../base/errors.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import { peerLost } from '../service/endings.js';
import type { OtherHub } from '../service/hubs.js';
import { type Invocation, LATER, serveOperations } from '../service/operations.js';
import type { Card } from './discovery.js';

/**
 * Notes keep their order within a line. Line 0 is for who is where and wants what. Publishers are
 * spread over the others, so that one's large messages seldom hold up another's.
 */
export const STATE = 0;
const LINES_OF_A_KIND = 16;
const handlerOf = (line: number): string => `muxline/hubs/line/${line}`;

/** Commands and the bus never share a line with users' topics. */
export function lineOf(peerId: string, channel: boolean): number {
  const spread = Number.parseInt(peerId.slice(0, 2), 16) % LINES_OF_A_KIND || 0;
  return 1 + spread + (channel ? LINES_OF_A_KIND : 0);
}

/** What it returns is the answer. It must check its fields before it awaits anything. */
type OnNote = (fields: unknown, bytes: Uint8Array) => unknown;

type Received = Invocation<unknown, unknown>;

export interface Note {
  type: string;
  [field: string]: unknown;
}

export class Trunk implements OtherHub {
  /** What a subscription or a call is told of this hub, once it is lost. */
  lost: MuxlineError | undefined;
  readonly #onNote = new Map<unknown, OnNote>([['mark', () => {}]]);
  readonly #whenLost: ((error: MuxlineError) => void)[] = [];
  readonly #unanswered = new Array<number>(1 + 2 * LINES_OF_A_KIND).fill(0);
  readonly #whenDown = new Set<() => void>();
  /** While there are `#gates`, notes that come on the publishers' lines wait here. */
  readonly #behind: (() => void)[] = [];
  #gates = 0;

  constructor(
    readonly card: Card,
    readonly dispatcher: Dispatcher,
  ) {
    const lines = this.#unanswered.map((_count, line) => [
      handlerOf(line),
      [undefined, (call: Received) => this.#receive(line, call)],
    ]);
    serveOperations(this, this, Object.fromEntries(lines));
    this.on('catch-up', () => this.flushed());
    dispatcher.on('disconnect', () => this.#wentDown());
    void dispatcher.closed.then((error) => this.end(error));
  }

  get name(): string {
    return this.card.name;
  }

  get version(): string {
    return this.card.version;
  }

  get confines(): boolean {
    return this.card.confines === true;
  }

  get connected(): boolean {
    return !this.lost && this.dispatcher.connected;
  }

  demand(): void {}

  on(type: string, take: OnNote): void {
    this.#onNote.set(type, take);
  }

  whenLost(task: (error: MuxlineError) => void): void {
    this.#whenLost.push(task);
  }

  /** Resolves with the answer, or once the hub is lost. A note that fails loses it, so none goes missing. */
  tell(line: number, note: Note, payload?: Uint8Array): Promise<unknown> {
    if (this.lost) return Promise.resolve();
    const unanswered = this.#unanswered;
    const answer = deferred<unknown>();
    const settle = (value: unknown): void => {
      (unanswered[line] as number)--;
      answer.resolve(value);
    };
    (unanswered[line] as number)++;
    this.dispatcher.calls.call(handlerOf(line), note, settle, { payload }).catch((error) => {
      if (!isEnding(error)) this.end(error);
      void this.dispatcher.closed.then(() => settle(undefined));
    });
    return answer.promise;
  }

  /** Nothing that the other hub's peers publish is taken until `work` has resolved. */
  async holdLines(work: Promise<unknown>): Promise<void> {
    this.#gates++;
    await work;
    if (--this.#gates === 0) for (const take of this.#behind.splice(0)) take();
  }

  /** Resolves when every note so far has arrived. */
  flushed(): Promise<unknown> {
    const busy = this.#unanswered.flatMap((count, line) => (count > 0 ? [line] : []));
    return Promise.all(busy.map((line) => this.tell(line, { type: 'mark' })));
  }

  /** Resolves with true when `work` has, or with false when the link is down. A hub's own peers do not wait for that. */
  unlessDown(work: Promise<unknown>): Promise<boolean> {
    if (!this.connected) return Promise.resolve(false);
    return new Promise((resolve) => {
      const down = (): void => resolve(false);
      this.#whenDown.add(down);
      void work.then(() => resolve(this.#whenDown.delete(down)));
    });
  }

  end(thrown?: unknown): void {
    if (this.lost) return;
    const error =
      thrown === undefined ? undefined : coded(thrown, 'PROTOCOL_ERROR', 'A note failed');
    this.lost = peerLost(this.card, 'hub', error);
    this.dispatcher.destroy(error);
    this.#wentDown();
    for (const task of this.#whenLost.splice(0)) task(this.lost);
  }

  /** A note that has to wait holds no callback, and so holds up none behind it. */
  #receive(line: number, { args, bytes, answer }: Received): typeof LATER {
    const take = (): void => {
      if (this.lost) return;
      try {
        // A note of a later release is answered, and has no effect.
        const outcome = this.#onNote.get(Object(args).type)?.(args, bytes);
        if (outcome instanceof Promise) outcome.then(answer, (error) => this.end(error));
        else answer(outcome);
      } catch (error) {
        this.end(error);
      }
    };
    if (this.#gates > 0 && line !== STATE) this.#behind.push(take);
    else take();
    return LATER;
  }

  #wentDown(): void {
    for (const down of this.#whenDown) down();
    this.#whenDown.clear();
  }
}

/** Resolves when each hub has answered, or its link is down. */
export function tellAll(trunks: Iterable<Trunk>, line: number, note: Note): Promise<unknown> {
  return Promise.all([...trunks].map((trunk) => trunk.unlessDown(trunk.tell(line, note))));
}
