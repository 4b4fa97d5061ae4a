import type { MuxlineError } from '../../base/errors.js';
import { abandon } from '../../dispatcher/streams.js';
import type { Destination } from '../../dispatcher/types.js';
import type { Identity } from '../../service/identity.js';
import type { ServicePlatform } from '../../service/message.js';
import { Message } from '../../service/message.js';

/** One request that a handler has. */
export class Job {
  /** Why the requester no longer waits. */
  error: MuxlineError | undefined;
  /** Where the body is to go, once it has been asked for and until it comes. */
  awaitedBody: Destination | undefined;
  #controller: AbortController | undefined;

  constructor(
    readonly id: number,
    readonly name: string,
  ) {}

  /** Made on first use: one for every request would cost more than the request. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.error) this.#controller.abort(this.error);
    return this.#controller.signal;
  }

  cancel(error: MuxlineError): void {
    this.error ??= error;
    this.#controller?.abort(this.error);
    this.dropBody(error);
  }

  dropBody(error: MuxlineError): void {
    if (this.awaitedBody) abandon(this.awaitedBody, error);
    this.awaitedBody = undefined;
  }
}

/** A message that awaits a reply. Its `from` can be the `to` of a request in return. */
export class Request<Readable = unknown> extends Message<Readable> {
  readonly #job: Job;

  /** @internal */
  constructor(
    platform: ServicePlatform<Readable>,
    body: Uint8Array | (() => Readable),
    meta: unknown,
    from: Identity,
    job: Job,
  ) {
    super(platform, body, meta, from);
    this.#job = job;
  }

  /** Aborts when the requester's time is up, it cancels, or it is gone. */
  get signal(): AbortSignal {
    return this.#job.signal;
  }
}
