import type { ServicePlatform } from './platform.js';
import { type Bytes, RecordWriter, sizeOf } from './records.js';

/** Gathers one tick's records into batches. */
export class Batcher {
  readonly #writer: RecordWriter;
  #queued = false;

  constructor(
    private readonly platform: Pick<ServicePlatform, 'clock' | 'ops'>,
    /** A record that is larger makes a batch of its own. */
    private readonly batchBytes: number,
    private readonly send: (batch: Uint8Array) => void,
  ) {
    this.#writer = new RecordWriter(platform.ops);
  }

  add(kind: number, id: number, header = '', meta = '', payload: Bytes = ''): void {
    const writer = this.#writer;
    const size = sizeOf(this.platform.ops, payload);
    if (writer.length + size + meta.length > this.batchBytes) this.flush();
    writer.add(kind, id, header, meta, payload, size);
    if (writer.length >= this.batchBytes) {
      this.flush();
    } else if (!this.#queued) {
      this.#queued = true;
      this.platform.clock.afterTick(() => {
        this.#queued = false;
        this.flush();
      });
    }
  }

  flush(): void {
    if (this.#writer.length > 0) this.send(this.#writer.take());
  }

  discard(): void {
    this.#writer.take();
  }
}
