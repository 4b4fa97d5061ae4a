import type { TransferOptions, TransferResult } from '../../browser.js';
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

/** Uploads and downloads, a few at a time. */
export class Transfers extends Model {
  all: Transfer[] = [];
  /** Goes up when uploads may have changed what a folder holds. */
  stored = 0;
  #nextId = 1;

  constructor() {
    super();
    const { signal } = this.life;
    const warn = (event: Event): unknown => this.all.every(isOver) || event.preventDefault();
    addEventListener('beforeunload', warn, { signal });
    signal.addEventListener('abort', () => this.cancel(this.all));
  }

  add(transfers: Pick<Transfer, 'verb' | 'path' | 'total' | 'run'>[]): void {
    for (const transfer of transfers) {
      const [id, stop] = [this.#nextId++, new AbortController()];
      this.all.push({ ...transfer, id, stop, state: 'waiting', bytes: 0, startedAt: 0 });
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
    const having = (state: Transfer['state']): Transfer[] =>
      this.all.filter((transfer) => transfer.state === state);
    // Failures stay until they are cleared, or they could go unseen.
    const old = new Set([...having('canceled'), ...having('done')].slice(0, -FINISHED_KEPT));
    this.all = this.all.filter((transfer) => !old.has(transfer));
    const room = AT_ONCE - having('running').length;
    for (const next of having('waiting').slice(0, room)) void this.#run(next);
    this.changed();
  }

  async #run(transfer: Transfer): Promise<void> {
    const { signal } = transfer.stop;
    transfer.state = 'running';
    transfer.startedAt = performance.now();
    try {
      const onProgress = ({ bytes }: { bytes: number }): void => {
        transfer.bytes = bytes;
        this.changed();
      };
      transfer.detail = `SHA-256 ${(await transfer.run({ signal, onProgress })).sha256}`;
      transfer.state = 'done';
    } catch (error) {
      transfer.state = signal.aborted ? 'canceled' : 'failed';
      if (!signal.aborted) transfer.detail = (error as Error).message;
    }
    this.#advance();
    const busy = this.all.some(({ state }) => state === 'waiting');
    if (transfer.verb === 'Upload' && !busy) this.stored++;
  }
}
