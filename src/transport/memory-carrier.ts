import type { Clock } from '../base/clock.js';
import { BaseCarrier } from './base-carrier.js';

/** One end of a connection within a process. Its bytes arrive in a later turn, as a socket's would. */
export class MemoryCarrier extends BaseCarrier {
  readonly releasesBytes = false;
  #other!: MemoryCarrier;

  private constructor(private readonly clock: Clock) {
    super();
  }

  static pair(clock: Clock): [MemoryCarrier, MemoryCarrier] {
    const [near, far] = [new MemoryCarrier(clock), new MemoryCarrier(clock)];
    near.#other = far;
    far.#other = near;
    return [near, far];
  }

  write(bytes: Uint8Array, written: () => void): undefined {
    this.clock.afterIo(() => {
      this.#other.received(bytes);
      written();
    });
  }

  end(): void {
    this.clock.afterIo(() => {
      this.#other.closed();
      this.closed();
    });
  }

  destroy(): void {
    this.end();
  }
}
