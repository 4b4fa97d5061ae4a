// The calls that the hub has given to the responders at the other end of one connection.
import { PassThrough } from 'node:stream';
import { NO_BYTES } from '../../../base/byte-ops.js';
import { describe, MuxlineError } from '../../../base/errors.js';
import { IdTable } from '../../../base/tables.js';
import type { Dispatcher } from '../../../dispatcher/dispatcher.js';
import { errorIn } from '../../../service/fields.js';
import type { Identity } from '../../../service/identity.js';
import type { Member } from '../../../service/member.js';
import type { Batcher, RecordReader } from '../../../service/records.js';
import type { Call, Registration, RoutedResponder } from '../../../service/routing/routing.js';
import * as messages from '../messages.js';
import { KIND } from '../messages.js';

/** Passes a stream from one connection to another. In object mode, no chunks are copied together. */
export function newRelay(): PassThrough {
  return new PassThrough({ objectMode: true, highWaterMark: 1 });
}

export class ConnectedResponder implements RoutedResponder {
  load = 0;
  registration: Registration | undefined;
  /** Set if it is another hub that stands in for the responder. That may give a call back. */
  onReturned: ((call: Call, error: MuxlineError) => void) | undefined;
  readonly name: string;
  readonly concurrency: number;
  readonly exclusive: boolean | undefined;
  readonly id: number;
  /** Most calls come from the same peer as the last, and so can share its header. */
  #plain: { from: Identity; header: string } | undefined;

  constructor(
    private readonly assignments: Assignments,
    private readonly holder: Pick<Member, 'identity' | 'connected'>,
    { id, name, concurrency, exclusive }: ReturnType<typeof messages.responder>,
  ) {
    this.id = id;
    this.name = name;
    this.concurrency = concurrency;
    this.exclusive = exclusive;
  }

  get identity(): Identity {
    return this.holder.identity;
  }

  get connected(): boolean {
    return this.holder.connected;
  }

  take(call: Call): void {
    const { from, body } = call;
    // It may suit no other responder, so it is never called back.
    const bound = this.onReturned !== undefined && call.to !== undefined;
    const plain = !body && !bound;
    let header = plain && this.#plain?.from === from ? this.#plain.header : undefined;
    if (!header) {
      header = JSON.stringify({ responder: this.id, from, body, bound: bound || undefined });
      if (plain) this.#plain = { from, header };
    }
    this.load++;
    this.assignments.add(this, call, header);
  }
}

/** Lasts until the responder says that it is finished, even if the call was canceled before. */
interface Assignment {
  id: number;
  responder: ConnectedResponder;
  call: Call;
  streaming: boolean;
}

export class Assignments {
  readonly #all = new IdTable<Assignment>();
  #lastId = 0;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly records: Batcher,
  ) {}

  add(responder: ConnectedResponder, call: Call, header: string): void {
    const id = messages.nextId(this.#lastId, this.#all);
    this.#lastId = id;
    this.#all.add({ id, responder, call, streaming: false });
    call.taken();
    call.onCancel = (error) => {
      if (this.#all.get(id)) this.records.add(KIND.cancel, id, messages.reasonText(error));
    };
    this.records.add(KIND.ask, id, header, call.meta, call.payload);
    if (responder.onReturned) return;
    call.payload = NO_BYTES;
    call.meta = '';
  }

  onRecord(record: RecordReader): void {
    const { id, kind } = record;
    const assignment = this.#all.get(id);
    if (!assignment) return;
    const { responder, call } = assignment;
    if (kind === KIND.pull) {
      const options = { meta: { id }, signal: call.signal };
      call.pullBody((chunks) => this.dispatcher.sendStream(messages.BODY, chunks, options));
      return;
    }
    if (kind === KIND.reply) {
      try {
        record.parsedMeta();
        call.reply(responder.identity, record.meta, messages.inlinePayload(record));
      } catch (error) {
        const why = `The reply of "${call.name}" is not valid: ${describe(error)}`;
        call.fail(new MuxlineError('HANDLER_FAILED', why));
      }
    } else if (kind === KIND.fail) {
      call.fail(record.header(errorIn));
    } else if (kind === KIND.returned && responder.onReturned) {
      call.onCancel = undefined;
      responder.onReturned(call, record.header(errorIn));
    } else if (kind !== KIND.done) {
      return;
    } else if (!assignment.streaming) {
      call.fail(new MuxlineError('HANDLER_FAILED', `Responder "${call.name}" gave no reply`));
    }
    this.#all.remove(assignment);
    responder.load--;
    responder.registration?.freed();
  }

  takeReplies(meta: unknown): PassThrough {
    const { id, many = false } = messages.aboutCall(meta);
    const assignment = this.#all.get(id);
    if (!assignment || assignment.streaming) {
      throw new MuxlineError('CANCELED', 'No request awaits these replies');
    }
    assignment.streaming = true;
    const relay = newRelay();
    assignment.call.replyWith(assignment.responder.identity, many, relay);
    return relay;
  }

  calls(): Call[] {
    return this.#all.toArray().map(({ call }) => call);
  }
}
