import { WALK_IDLE_MS } from '../../../base/limits.js';
import type { Slots } from '../../../base/slots.js';
import type { Account } from '../../../service/account.js';
import { ignore } from '../../../service/fields.js';

/** What one request takes of its peer's share of the hub. Another hub has slots, and no account. */
export class Allowance {
  #slot: Promise<void> | undefined;
  #bytes = 0;

  constructor(
    private readonly slots: Slots,
    private readonly account: Account | undefined,
    private readonly signal: AbortSignal,
  ) {}

  /** Resolves when it may go through folders, for which it will hold their names and many descriptors. */
  mayWalk(): Promise<void> {
    this.#slot ??= this.slots.take(1, this.signal);
    return this.#slot;
  }

  /** Charged until the end. Throws if the account cannot bear it. */
  hold(bytes: number): void {
    this.#charge(bytes);
    if (this.account?.overdrawn)
      throw this.account.refusal('Have fewer listings and patterns under way at once');
  }

  /**
   * A reader may itself be waiting for another walk. So if it is slow, the slot goes to the next in line,
   * and what this one holds meanwhile is charged.
   */
  async awaitReader(taken: Promise<void>, heldBytes: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<true>((resolve) => {
      timer = setTimeout(resolve, WALK_IDLE_MS, true);
    });
    const slow = await Promise.race([taken, late]).finally(() => clearTimeout(timer));
    if (!slow || !this.account) return taken;
    this.hold(heldBytes);
    this.#giveSlot();
    await taken;
    await this.mayWalk();
    this.#charge(-heldBytes);
  }

  end(): void {
    this.#giveSlot();
    this.#charge(-this.#bytes);
  }

  #charge(bytes: number): void {
    this.#bytes += bytes;
    if (this.account) this.account.bytes += bytes;
  }

  #giveSlot(): void {
    this.#slot?.then(() => this.slots.give(), ignore);
    this.#slot = undefined;
  }
}
