import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import type { MuxlineError } from '../../wire/errors.js';
import { Batcher } from '../batcher.js';
import type { ServicePlatform } from '../platform.js';
import { type HeaderCache, RecordReader } from '../records.js';
import type { PeerService } from '../service.js';
import { BATCH_BYTES, KIND, RECORDS } from './messages.js';
import { Requester } from './requester.js';
import { Responders } from './responders.js';

/** How long records wait when the user's own sends have filled the connection's queue. */
const RETRY_MS = 50;

/** Both roles, over one lane of records. */
export class Requests<Readable> implements PeerService {
  readonly requester: Requester<Readable>;
  readonly responders: Responders<Readable>;
  readonly #records: Batcher;
  /** Rises with each session, so that nothing of the last is taken for this one's. */
  #session = 0;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly platform: ServicePlatform<Readable>,
    maxMessageBytes: number,
  ) {
    this.#records = new Batcher(platform, BATCH_BYTES, (batch) => this.#send(batch, this.#session));
    this.requester = new Requester(dispatcher, platform, this.#records, maxMessageBytes);
    this.responders = new Responders(dispatcher, platform, this.#records, maxMessageBytes);
    const headers: HeaderCache = new Map();
    const take = (batch: Uint8Array): void => {
      for (const record = new RecordReader(platform.ops, batch, headers); record.next(); ) {
        const asResponder = record.kind === KIND.ask || record.kind === KIND.cancel;
        (asResponder ? this.responders : this.requester).onRecord(record);
      }
    };
    dispatcher.setHandler(RECORDS, dispatcher.bytesCollectorGenerator(take), {
      delayResults: true,
    });
  }

  get handling(): boolean {
    return this.responders.workload.size > 0;
  }

  get listening(): boolean {
    return this.responders.size > 0;
  }

  async drain(connected: boolean): Promise<void> {
    if (connected) await this.responders.retireAll();
    await this.responders.workload.idle();
    await this.requester.workload.idle();
    this.#records.flush();
  }

  lost(error: MuxlineError): void {
    this.#session++;
    this.requester.failAll(error);
    this.responders.cancelAll(error);
    this.#records.discard();
  }

  restore(): Promise<unknown> {
    return this.responders.restore();
  }

  end(error: MuxlineError | undefined): void {
    this.responders.end(error);
  }

  #send(batch: Uint8Array, session: number, late = false): void {
    if (session !== this.#session) return;
    const arrived = late ? () => session === this.#session && this.requester.sentLate(batch) : null;
    this.dispatcher.sendBytes(RECORDS, batch).then(arrived, (error: MuxlineError) => {
      if (session !== this.#session) return;
      if (error.code !== 'LIMIT_EXCEEDED') this.requester.failAll(error);
      else this.platform.clock.after(RETRY_MS, () => this.#send(batch, session, true));
    });
  }
}
