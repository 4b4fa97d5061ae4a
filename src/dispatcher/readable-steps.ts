// A Node readable, one chunk at a time. Its own async iterator joins the chunks that it has
// buffered, and that copy and allocation would halve a transfer's speed.
import { Fifo } from '../session/fifo.js';
import type { MuxlineError } from '../wire/errors.js';

export type Step = { done?: boolean; value?: unknown };

export interface Steps {
  next(): Step | Promise<Step>;
  stop(error?: MuxlineError): unknown;
}

interface NodeReadable {
  on(event: string, listener: (value: unknown) => void): unknown;
  pause(): unknown;
  resume(): unknown;
  destroy?(): unknown;
  readonly destroyed?: boolean;
  readonly readableEnded?: boolean;
  readonly errored?: unknown;
}

export function isNodeReadable(source: unknown): source is NodeReadable {
  const { on, pause, resume } = Object(source);
  return [on, pause, resume].every((method) => typeof method === 'function');
}

export class ReadableSteps implements Steps {
  /** More than one only if the stream emits after a pause, as when someone else resumes it. */
  readonly #steps = new Fifo<Step>();
  #waiting: { resolve(step: Step): void; reject(error: unknown): void } | undefined;
  #failure: { error: unknown } | undefined;
  #ended = false;

  constructor(
    private readonly stream: NodeReadable,
    onError: (error: unknown) => void,
  ) {
    const fail = (error: unknown): void => {
      if (this.#ended || this.#failure) return;
      this.#failure = { error };
      this.#waiting?.reject(error);
      onError(error);
    };
    stream.on('error', fail);
    if (stream.readableEnded) throw new Error('its source has been read to the end already');
    if (stream.destroyed) throw stream.errored ?? new Error('its source was destroyed');
    stream.pause();
    stream.on('data', (value) => {
      stream.pause();
      this.#add({ value });
    });
    stream.on('end', () => {
      this.#ended = true;
      this.#add({ done: true });
    });
    stream.on('close', () => fail(new Error('it was destroyed before its end')));
  }

  next(): Step | Promise<Step> {
    return (
      this.#steps.shift() ??
      new Promise((resolve, reject) => {
        if (this.#failure) throw this.#failure.error;
        this.#waiting = { resolve, reject };
        this.stream.resume();
      })
    );
  }

  stop(): void {
    this.stream.destroy?.();
  }

  #add(step: Step): void {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    if (waiting) waiting.resolve(step);
    else this.#steps.push(step);
  }
}
