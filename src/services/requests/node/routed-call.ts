import type { MuxlineError } from '../../../base/errors.js';
import type { Workload } from '../../../base/slots.js';
import type { IdTable } from '../../../base/tables.js';
import type { Dispatcher } from '../../../dispatcher/dispatcher.js';
import type { Source } from '../../../dispatcher/types.js';
import { type Account, heldCostOf } from '../../../service/account.js';
import { peerLost } from '../../../service/endings.js';
import type { Identity, Selector } from '../../../service/identity.js';
import type { Batcher, RecordReader } from '../../../service/records.js';
import type { Call } from '../../../service/routing/routing.js';
import { type Ask, type Body, inlinePayload, KIND, REPLIES, reasonText } from '../messages.js';

/** The requester's connection. */
export interface Origin {
  readonly dispatcher: Dispatcher;
  /** True if it leads to another hub, which must hear of the end of every call. */
  readonly forwarded: boolean;
  readonly records: Batcher;
  readonly calls: IdTable<RoutedCall>;
  /** The hub's calls that a responder has. */
  readonly workload: Workload;
}

const headers = new WeakMap<Identity, string>();

function headerOf(from: Identity): string {
  let header = headers.get(from);
  if (!header) {
    header = JSON.stringify({ from });
    headers.set(from, header);
  }
  return header;
}

/** A request that has come to this hub. */
export class RoutedCall implements Call {
  readonly id: number;
  readonly name: string;
  readonly wait: boolean;
  meta: string;
  payload: Uint8Array;
  readonly body: Body | undefined;
  onCancel: ((error: MuxlineError) => void) | undefined;
  /** Set from when the body is asked for until it comes. */
  takeBody: ((chunks: Source) => void) | undefined;
  #refund: (() => void) | undefined;
  #pulled = false;
  #taken = false;
  #answered = false;
  #over = false;
  #controller: AbortController | undefined;

  constructor(
    private readonly origin: Origin,
    record: RecordReader,
    { name, wait = false, body }: Ask,
    readonly to: Selector | undefined,
    readonly from: Identity,
  ) {
    this.id = record.id;
    this.name = name;
    this.wait = wait;
    this.meta = record.meta;
    this.payload = inlinePayload(record);
    this.body = body && { size: body.size };
    origin.calls.add(this);
  }

  /** Until a responder has it, or it is over. */
  get waiting(): boolean {
    return !this.#taken && !this.#over;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#over) this.#controller.abort('the request is over');
    return this.#controller.signal;
  }

  /** For as long as it waits. */
  chargeTo(account: Account): void {
    // A character may take two bytes.
    const cost = heldCostOf(this.payload) + 2 * this.meta.length;
    account.bytes += cost;
    this.#refund = () => {
      account.bytes -= cost;
      this.#refund = undefined;
    };
  }

  pullBody(take: (chunks: Source) => void): void {
    if (this.#over || this.#pulled || !this.body) return;
    this.#pulled = true;
    this.takeBody = take;
    this.origin.records.add(KIND.pull, this.id);
  }

  taken(): void {
    if (this.#taken) return;
    this.#taken = true;
    this.#refund?.();
    this.origin.workload.begin();
  }

  reply(from: Identity, meta: string, payload: Uint8Array): void {
    if (this.#answered || !this.#end()) return;
    this.origin.records.add(KIND.reply, this.id, headerOf(from), meta, payload);
  }

  replyWith(from: Identity, many: boolean, records: Source): void {
    this.#answered = true;
    const options = { meta: { id: this.id, many, from }, signal: this.signal };
    this.origin.dispatcher.sendStream(REPLIES, records, options).then(
      () => this.#endUnsaid(),
      (error: MuxlineError) => {
        this.#answered = false;
        this.fail(error.code === 'LIMIT_EXCEEDED' ? error : peerLost(from, 'responder', error));
      },
    );
  }

  /** Once replies are on their way, their stream alone decides. */
  fail(error: MuxlineError): void {
    if (this.#answered || !this.#end()) return;
    const { forwarded, records } = this.origin;
    records.add(forwarded && !this.#taken ? KIND.returned : KIND.fail, this.id, reasonText(error));
  }

  cancel(error: MuxlineError): void {
    if (this.#over) return;
    this.onCancel?.(error);
    this.#endUnsaid();
  }

  /** An end that a requester knows of without being told. */
  #endUnsaid(): void {
    if (this.#end() && this.origin.forwarded) this.origin.records.add(KIND.done, this.id);
  }

  #end(): boolean {
    if (this.#over) return false;
    this.#over = true;
    this.#refund?.();
    this.origin.calls.remove(this);
    this.#controller?.abort('the request is over');
    if (this.#taken) this.origin.workload.end();
    return true;
  }
}
