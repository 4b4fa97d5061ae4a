/** Buffer space that streams borrow to grow beyond their floors. A server's pool is the parent. */
export class CreditPool {
  used = 0;
  readonly #capacity: number;
  readonly #parent: CreditPool | undefined;

  constructor(capacity: number, parent?: CreditPool) {
    this.#capacity = capacity;
    this.#parent = parent;
  }

  /** No borrower comes to hold more than it leaves free, so a latecomer always finds some. */
  borrow(wanted: number, held: number): number {
    const fair = Math.floor((this.#capacity - this.used - held) / 2);
    const allowed = Math.max(0, Math.min(wanted, fair));
    const lent = this.#parent ? this.#parent.borrow(allowed, held) : allowed;
    this.used += lent;
    return lent;
  }

  giveBack(bytes: number): void {
    this.used -= bytes;
    this.#parent?.giveBack(bytes);
  }
}
