import type { MuxlineError, Peer, TransferOptions, TransferResult } from '../../browser.js';
import { Model } from '../model.js';

const AT_ONCE = 4;
const FINISHED_KEPT = 100;

export interface Transfer {
  readonly id: number;
  readonly verb: 'Upload' | 'Download';
  readonly path: string;
  readonly total: number;
  readonly run: (options: TransferOptions) => Promise<TransferResult>;
  readonly stop: AbortController;
  state: 'waiting' | 'running' | 'done' | 'canceled' | 'failed';
  bytes: number;
  startedAt: number;
  /** Its SHA-256, or why it failed. */
  detail?: string;
}

export function isOver({ state }: Transfer): boolean {
  return state !== 'waiting' && state !== 'running';
}

function isUploadToCome({ verb, state }: Transfer): boolean {
  return verb === 'Upload' && state === 'waiting';
}

/** Uploads and downloads, a few at a time. */
export class Transfers extends Model {
  all: Transfer[] = [];
  /** Goes up when uploads may have changed what a folder holds. */
  stored = 0;
  readonly #queue: Transfer[] = [];
  #running = 0;
  #nextId = 1;

  constructor(private readonly peer: Peer) {
    super();
    const { signal } = this.life;
    const warn = (event: Event): unknown => this.all.every(isOver) || event.preventDefault();
    addEventListener('beforeunload', warn, { signal });
    const advance = (): void => this.#advance();
    peer.on('resume', advance).on('rejoin', advance);
    signal.addEventListener('abort', () => {
      peer.off('resume', advance).off('rejoin', advance);
      this.cancel(this.all);
    });
  }

  add(transfers: Pick<Transfer, 'verb' | 'path' | 'total' | 'run'>[]): void {
    for (const transfer of transfers) {
      const [id, stop] = [this.#nextId++, new AbortController()];
      const made: Transfer = { ...transfer, id, stop, state: 'waiting', bytes: 0, startedAt: 0 };
      this.all.push(made);
      this.#queue.push(made);
    }
    this.#advance();
  }

  cancel(transfers: Transfer[]): void {
    for (const transfer of transfers) {
      transfer.stop.abort();
      if (transfer.state === 'waiting') transfer.state = 'canceled';
    }
    this.changed();
  }

  clear(): void {
    this.all = this.all.filter((transfer) => !isOver(transfer));
    this.changed();
  }

  #advance(): void {
    while (this.#running < AT_ONCE && this.peer.dispatcher.connected) {
      const next = this.#queue.shift();
      if (!next) break;
      if (next.state === 'waiting') void this.#run(next);
    }
    this.changed();
  }

  async #run(transfer: Transfer): Promise<void> {
    const { signal } = transfer.stop;
    const onProgress = ({ bytes }: { bytes: number }): void => {
      transfer.bytes = bytes;
      this.changed();
    };
    transfer.state = 'running';
    transfer.startedAt = performance.now();
    this.#running++;
    try {
      transfer.detail = `SHA-256 ${(await transfer.run({ signal, onProgress })).sha256}`;
      transfer.state = 'done';
    } catch (error) {
      const { code, message } = error as MuxlineError;
      const again = transfer.verb === 'Upload' && (code === 'CLOSED' || code === 'CONNECTION_LOST');
      transfer.state = signal.aborted ? 'canceled' : again ? 'waiting' : 'failed';
      if (transfer.state === 'failed') transfer.detail = message;
    }
    this.#running--;
    if (transfer.state === 'waiting') {
      // It starts afresh when the peer has joined again.
      this.#queue.unshift(transfer);
      this.changed();
      return;
    }
    if (transfer.verb === 'Upload' && !this.#queue.some(isUploadToCome)) this.stored++;
    if (transfer.id % FINISHED_KEPT === 0) this.#forgetOld();
    this.#advance();
  }

  /** Failures stay until they are cleared, or they could go unseen. */
  #forgetOld(): void {
    const finished = this.all.filter(({ state }) => state === 'done' || state === 'canceled');
    const old = new Set(finished.slice(0, -FINISHED_KEPT));
    this.all = this.all.filter((transfer) => !old.has(transfer));
  }
}
