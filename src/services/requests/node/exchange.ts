// Requests on one of the hub's connections, both ways: to a peer, or to another hub.
import type { PassThrough } from 'node:stream';
import { coded, describe, invalidArgument, MuxlineError } from '../../../base/errors.js';
import type { Workload } from '../../../base/slots.js';
import { IdTable } from '../../../base/tables.js';
import type { Dispatcher } from '../../../dispatcher/dispatcher.js';
import type { Steps } from '../../../service/account.js';
import { mustArrive } from '../../../service/endings.js';
import { errorIn } from '../../../service/fields.js';
import type { HubCore } from '../../../service/member.js';
import { Batcher, type HeaderCache, RecordReader } from '../../../service/records.js';
import * as messages from '../messages.js';
import { KIND } from '../messages.js';
import { Assignments, type ConnectedResponder, newRelay } from './assignments.js';
import type { Origin, RoutedCall } from './routed-call.js';

const RECORDS_IN_A_STEP = 16;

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

  /** Makes a call of the record, and routes it. What it throws fails that call. */
  protected abstract ask(record: RecordReader): void;

  /** Pauses within a batch too, since one request may have many responders to choose from. */
  *take(batch: Uint8Array): Steps {
    const record = new RecordReader(this.hub.platform.ops, batch, this.#headers);
    try {
      for (let count = 1; record.next(); count++) {
        const { kind, id } = record;
        if (kind === KIND.cancel) this.calls.get(id)?.cancel(record.header(errorIn));
        else if (kind === KIND.ask) this.#ask(record);
        else this.assignments.onRecord(record);
        if (count % RECORDS_IN_A_STEP === 0) yield;
      }
    } catch (error) {
      const why = `A batch of requests is malformed: ${describe(error)}`;
      this.dispatcher.destroy(new MuxlineError('PROTOCOL_ERROR', why));
    }
  }

  /** A value that is not valid fails its own request, and no other. */
  #ask(record: RecordReader): void {
    const { id } = record;
    if (this.calls.get(id)) throw invalidArgument(`Two requests have the id ${id}`);
    try {
      record.parsedMeta();
      this.ask(record);
    } catch (thrown) {
      const error = coded(thrown, 'HANDLER_FAILED', 'The request could not be routed');
      const call = this.calls.get(id);
      if (call) call.fail(error);
      else this.records.add(KIND.fail, id, messages.reasonText(error));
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
  protected *abandon(
    responders: Iterable<ConnectedResponder>,
    requesterLost: MuxlineError,
    responderLost: MuxlineError,
  ): Steps {
    for (const call of this.calls.toArray()) yield call.cancel(requesterLost);
    for (const responder of responders) yield responder.registration?.end(responderLost);
    for (const call of this.assignments.calls()) yield call.fail(responderLost);
  }
}
