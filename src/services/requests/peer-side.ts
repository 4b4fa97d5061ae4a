import type { MuxlineError } from '../../base/errors.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import type { PeerHooks } from '../../service/define.js';
import { defineService } from '../../service/define.js';
import type { ServicePlatform } from '../../service/message.js';
import { Batcher, type HeaderCache, RecordReader } from '../../service/records.js';
import { BATCH_BYTES, KIND, RECORDS } from './messages.js';
import { Requester } from './requester.js';
import { Responders } from './responders.js';

const WAITING = Object.freeze({ waitForRoom: true });

/** Both roles, over one lane of records. */
export class Requests<Readable> implements PeerHooks {
  readonly requester: Requester<Readable>;
  readonly responders: Responders<Readable>;
  readonly #records: Batcher;

  constructor(
    dispatcher: Dispatcher,
    platform: ServicePlatform<Readable>,
    maxMessageBytes: number,
  ) {
    this.#records = new Batcher(platform, BATCH_BYTES, (batch) => {
      dispatcher.sendBytes(RECORDS, batch, WAITING).catch((error: MuxlineError) => {
        this.requester.failAll(error);
        // Replies were among them, and their requesters must hear of it.
        if (error.code === 'LIMIT_EXCEEDED') dispatcher.destroy(error);
      });
    });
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
}

export const requestsAtPeer = defineService({
  name: 'muxline/requests',
  peer: ({ dispatcher, core }) =>
    core.follow(new Requests(dispatcher, core.platform, core.limits.maxMessageBytes)),
});
