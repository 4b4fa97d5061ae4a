// One direction of a TCP connection, as far as a sender above it can tell: a window that starts small and
// starts again after a pause, and lost packets that hold back all behind them until they have been sent again.
import { Fifo } from '../../src/base/queues.js';
import { dice } from './streams.js';

const SEGMENT = 1448;
const FIRST_WINDOW = 10 * SEGMENT;
const IDLE_MS = 240;
const BBR_STARTUP_GAIN = 2.89;

export class SimulatedTcp {
  #window = FIRST_WINDOW;
  #threshold = Number.POSITIVE_INFINITY;
  #inFlight = 0;
  #written = 0;
  #sent = 0;
  #sentAt = 0;
  /** A loss before this position belongs to the same event. */
  #recoveredAt = 0;
  #segments = new Fifo();
  #writes = new Fifo();
  #socket;
  /** For the pace: what was acknowledged in the last round trip, and the most that it has been. */
  #delivered = 0;
  #mostDelivered = FIRST_WINDOW;
  #freeAt = 0;
  /** Of its own, so that two senders with one seed lose the same packets. */
  #roll;

  /**
   * `backsOff` is as CUBIC does after a loss. Without it, loss is ignored, as by BBR.
   * `pacedOverMs` is the round trip over which BBR spreads all but its first window.
   */
  constructor(
    private world,
    private forth,
    private back,
    private options: { lossPercent?: number; backsOff?: boolean; pacedOverMs?: number },
  ) {
    this.#socket = forth.socket();
    this.#roll = dice(world.seed + (forth === world.up ? 1000 : 2000));
  }

  write(bytes, arrive) {
    if (this.#inFlight === 0 && this.world.now - this.#sentAt > IDLE_MS)
      this.#window = FIRST_WINDOW;
    this.#written += bytes;
    this.#writes.push({ end: this.#written, arrive });
    this.#send();
  }

  #send() {
    while (this.#sent < this.#written && this.#inFlight < this.#window) {
      const size = Math.min(SEGMENT, this.#written - this.#sent);
      this.#sent += size;
      this.#inFlight += size;
      this.#sentAt = this.world.now;
      const segment = { size, end: this.#sent, arrived: false };
      this.#segments.push(segment);
      const growing = 2 * this.#inFlight > this.#window;
      const { pacedOverMs } = this.options;
      if (pacedOverMs && this.#sent > FIRST_WINDOW) {
        const lastsMs = (pacedOverMs * size) / (BBR_STARTUP_GAIN * this.#mostDelivered);
        this.#freeAt = Math.max(this.#freeAt, this.world.now) + lastsMs;
        this.world.after(this.#freeAt - this.world.now, () => this.#transmit(segment, growing));
      } else {
        this.#transmit(segment, growing);
      }
    }
  }

  #transmit(segment, growing) {
    const lost = this.#roll(1e6) / 1e4 < (this.options.lossPercent ?? 0);
    this.forth.send(this.#socket, segment.size, () => {
      if (!lost) this.#arrived(segment);
      // The packets after it tell of a loss, a little later than its own acknowledgement would have come.
      const answer = lost
        ? () => this.world.after(3, () => this.#lost(segment))
        : () => this.#acknowledged(segment, growing);
      this.back.send(undefined, 0, answer);
    });
  }

  #arrived(segment) {
    segment.arrived = true;
    while (this.#segments.first?.arrived) {
      const { end } = this.#segments.shift();
      while (this.#writes.first?.end <= end) this.#writes.shift().arrive();
    }
  }

  #acknowledged({ size }, growing) {
    this.#inFlight -= size;
    if (this.options.pacedOverMs) {
      this.#delivered += size;
      this.#mostDelivered = Math.max(this.#mostDelivered, this.#delivered);
      this.world.after(this.options.pacedOverMs, () => {
        this.#delivered -= size;
      });
    }
    if (this.#window < this.#threshold)
      this.#window += growing || this.#sent < this.#written ? size : 0;
    else if (this.#sent < this.#written) this.#window += (0.6 * SEGMENT * size) / this.#window;
    this.#send();
  }

  #lost(segment) {
    if (this.options.backsOff && segment.end > this.#recoveredAt) {
      this.#window = this.#threshold = Math.max(0.7 * this.#window, 2 * SEGMENT);
      this.#recoveredAt = this.#sent;
    }
    this.#transmit(segment, false);
  }
}
