import type { Clock } from '../base/clock.js';

const SILENT_BEATS = 3;

/**
 * Finds a silent link. Any bytes from the other side count as life, so a transfer cannot starve
 * it. It counts beats and not time: a timer that fires late, in a background tab or after a busy
 * event loop, is one beat, and the probe that it sends has two more to be answered in.
 */
export class Heartbeat {
  /** Set by whoever receives bytes. */
  heard = true;
  /** Set by whoever sends bytes. The other side must hear us while a long frame of its own arrives. */
  spoke = true;
  #silentBeats = 0;
  #cancel: () => void;
  readonly #clock: Clock;
  readonly #intervalMs: number;
  readonly #probe: () => void;
  readonly #onSilent: (forMs: number) => void;

  constructor(
    clock: Clock,
    intervalMs: number,
    probe: () => void,
    onSilent: (forMs: number) => void,
  ) {
    this.#clock = clock;
    this.#intervalMs = intervalMs;
    this.#probe = probe;
    this.#onSilent = onSilent;
    this.#cancel = clock.after(intervalMs, () => this.#beat());
  }

  stop(): void {
    this.#cancel();
  }

  #beat(): void {
    this.#silentBeats = this.heard ? 0 : this.#silentBeats + 1;
    const due = this.#silentBeats === 1 || !this.spoke;
    this.heard = this.spoke = false;
    if (this.#silentBeats === SILENT_BEATS) {
      this.#onSilent(SILENT_BEATS * this.#intervalMs);
      return;
    }
    this.#cancel = this.#clock.after(this.#intervalMs, () => this.#beat());
    if (due) this.#probe();
  }
}
