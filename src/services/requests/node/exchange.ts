// Requests on one of the hub's connections, both ways: to a peer, or to another hub.
import type { PassThrough } from 'node:stream';
import { describe, invalidArgument, MuxlineError } from '../../../base/errors.js';
import type { Workload } from '../../../base/slots.js';
import { IdTable } from '../../../base/tables.js';
import type { Dispatcher } from '../../../dispatcher/dispatcher.js';
import { mustArrive } from '../../../service/endings.js';
import { errorIn } from '../../../service/fields.js';
import type { HubCore } from '../../../service/member.js';
import { Batcher, type HeaderCache, RecordReader } from '../../../service/records.js';
import * as messages from '../messages.js';
import { KIND } from '../messages.js';
import { Assignments, type ConnectedResponder, newRelay } from './assignments.js';
import type { Origin, RoutedCall } from './routed-call.js';

export abstract class Exchange implements Origin {
  abstract readonly forwarded: boolean;
  readonly records: Batcher;
  readonly calls = new IdTable<RoutedCall>();
  readonly workload: Workload;
  readonly assignments: Assignments;
  readonly #headers: HeaderCache = new Map();
  #lastSend: Promise<unknown> | undefined;

  constructor(
    readonly dispatcher: Dispatcher,
    protected readonly hub: HubCore,
  ) {
    this.workload = hub.workload;
    this.records = new Batcher(hub.platform, messages.BATCH_BYTES, (batch) => {
      this.#lastSend = mustArrive(dispatcher, dispatcher.sendBytes(messages.RECORDS, batch));
    });
    this.assignments = new Assignments(dispatcher, this.records);
  }

  /** Makes a call of the record, and routes it or fails it. */
  protected abstract ask(record: RecordReader): void;

  take(batch: Uint8Array): void {
    const { calls } = this;
    const record = new RecordReader(this.hub.platform.ops, batch, this.#headers);
    try {
      while (record.next()) {
        const { kind, id } = record;
        if (kind === KIND.cancel) {
          calls.get(id)?.cancel(record.header(errorIn));
        } else if (kind === KIND.ask) {
          if (calls.get(id)) throw invalidArgument(`Two requests have the id ${id}`);
          record.parsedMeta();
          this.ask(record);
        } else {
          this.assignments.onRecord(record);
        }
      }
    } catch (error) {
      const why = `A batch of requests is malformed: ${describe(error)}`;
      this.dispatcher.destroy(new MuxlineError('PROTOCOL_ERROR', why));
    }
  }

  takeBody(meta: unknown): PassThrough {
    const call = this.calls.get(messages.aboutCall(meta).id);
    const take = call?.takeBody;
    if (!call || !take) throw new MuxlineError('CANCELED', 'No responder awaits this request');
    call.takeBody = undefined;
    const relay = newRelay();
    take(relay);
    return relay;
  }

  /** Resolves when the other side has every record so far. */
  protected async flushed(): Promise<void> {
    this.records.flush();
    await this.#lastSend;
  }

  /** The connection has ended. */
  protected abandon(
    responders: Iterable<ConnectedResponder>,
    requesterLost: MuxlineError,
    responderLost: MuxlineError,
  ): void {
    for (const call of this.calls.toArray()) call.cancel(requesterLost);
    for (const responder of responders) responder.registration?.end(responderLost);
    this.assignments.failAll(responderLost);
  }
}
