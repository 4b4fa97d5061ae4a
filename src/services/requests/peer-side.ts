import type { MuxlineError } from '../../base/errors.js';
import { Workload } from '../../base/slots.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import type { ServicePlatform } from '../../service/message.js';
import { Batcher, type HeaderCache, RecordReader } from '../../service/records.js';
import type { PeerService } from '../../service/service.js';
import { BATCH_BYTES, KIND, RECORDS } from './messages.js';
import { Requester } from './requester.js';
import { Responders } from './responders.js';

/** How long records wait when they have filled their share of the connection's queue. */
const RETRY_MS = 50;

/** Both roles, over one lane of records. */
export class Requests<Readable> implements PeerService {
  readonly requester: Requester<Readable>;
  readonly responders: Responders<Readable>;
  readonly #records: Batcher;
  /** Batches that wait for room. */
  readonly #late = new Workload();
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
    // By the next turn, a batch for which there is no room has been refused.
    await new Promise<void>(this.platform.clock.afterIo);
    await this.#late.idle();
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

  #send(batch: Uint8Array, session: number): void {
    this.dispatcher.sendBytes(RECORDS, batch).catch((error: MuxlineError) => {
      if (session !== this.#session) return;
      if (error.code === 'LIMIT_EXCEEDED') void this.#sendLate(batch, session);
      else this.requester.failAll(error);
    });
  }

  async #sendLate(batch: Uint8Array, session: number): Promise<void> {
    this.#late.begin();
    let failure: MuxlineError | undefined;
    do {
      await new Promise<void>((resolve) => this.platform.clock.after(RETRY_MS, resolve));
      if (session !== this.#session) break;
      failure = await this.dispatcher.sendBytes(RECORDS, batch).catch((error) => error);
    } while (failure?.code === 'LIMIT_EXCEEDED');
    this.#late.end();
    if (session !== this.#session) return;
    if (failure) this.requester.failAll(failure);
    else this.requester.sentLate(batch);
  }
}
