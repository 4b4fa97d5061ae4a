import { GATEWAY_BACKLOG_BYTES, MESSAGE_OVERHEAD_BYTES } from '../base/limits.js';

/** What a gateway's client has left unread. Each write counts for more than its bytes, as it costs more. */
export class Backlog {
  #cost = 0;

  get full(): boolean {
    return this.#cost > GATEWAY_BACKLOG_BYTES;
  }

  /** Returns the callback for that write. */
  add(bytes: number): () => void {
    const cost = bytes + MESSAGE_OVERHEAD_BYTES;
    this.#cost += cost;
    return () => {
      this.#cost -= cost;
    };
  }
}
