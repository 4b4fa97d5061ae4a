// A TCP relay on loopback that behaves as a slow link. All its connections share one queue each way.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { Bottleneck, type LinkShape } from './bottleneck.js';
import { HOST } from './contender.js';

/** Bytes move in packets that are worth about this long, so that a small message is not held by its neighbours. */
const PACKET_MS = 0.5;
const SMALLEST_PACKET = 1500;

class Direction {
  readonly link: Bottleneck;
  carried = 0;
  /** Senders that found the queue full. They are let in by turns; meanwhile their sockets fill. */
  readonly #waiting = new Set<() => boolean>();
  #timer: NodeJS.Timeout | undefined;
  #timerAt = Number.POSITIVE_INFINITY;

  constructor(shape: LinkShape) {
    this.link = new Bottleneck(shape, Math.random);
  }

  carry(from: Socket, to: Socket): void {
    let unsent: Buffer | undefined;
    let ended = false;
    const end = (): void => this.link.send(performance.now(), 0, () => to.end());
    /** Sends one packet, and returns whether there may be more. */
    const sendPacket = (): boolean => {
      unsent ??= from.read() ?? undefined;
      if (!unsent) return false;
      const packet = unsent.subarray(
        0,
        Math.max(SMALLEST_PACKET, PACKET_MS * this.link.bytesPerMs),
      );
      unsent = packet.length < unsent.length ? unsent.subarray(packet.length) : undefined;
      this.carried += packet.length;
      this.link.send(performance.now(), packet.length, () => to.writable && to.write(packet));
      if (ended && !unsent) end();
      return true;
    };
    from.on('readable', () => {
      this.#waiting.add(sendPacket);
      this.#advance();
    });
    from.on('end', () => {
      ended = true;
      if (!unsent) end();
      this.#advance();
    });
    from.on('error', () => to.destroy());
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  #advance(): void {
    this.link.advance(performance.now());
    for (const sendPacket of this.#waiting) {
      if (this.link.full) break;
      this.#waiting.delete(sendPacket);
      if (sendPacket()) this.#waiting.add(sendPacket);
    }
    const { nextAt } = this.link;
    if (nextAt >= this.#timerAt) return;
    clearTimeout(this.#timer);
    this.#timerAt = nextAt;
    this.#timer = setTimeout(() => {
      this.#timerAt = Number.POSITIVE_INFINITY;
      this.#advance();
    }, nextAt - performance.now());
  }
}

export class Relay {
  readonly #up: Direction;
  readonly #down: Direction;
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();

  constructor(shape: LinkShape) {
    this.#up = new Direction(shape);
    this.#down = new Direction(shape);
  }

  /** Bytes, both ways together. */
  get carried(): number {
    return this.#up.carried + this.#down.carried;
  }

  /** Resolves with a port that leads to `target` through the link. */
  async route(target: number): Promise<number> {
    const options = { noDelay: true, allowHalfOpen: true };
    const server = createServer(options, (near) => {
      const far = connect({ ...options, port: target, host: HOST });
      for (const socket of [near, far])
        this.#sockets.add(socket.on('close', () => this.#sockets.delete(socket)));
      this.#up.carry(near, far);
      this.#down.carry(far, near);
    });
    this.#servers.push(server);
    await once(server.listen(0, HOST), 'listening');
    return (server.address() as AddressInfo).port;
  }

  reshape(shape: LinkShape): void {
    this.#up.link.shape = this.#down.link.shape = shape;
  }

  close(): void {
    for (const server of this.#servers) server.close();
    for (const socket of this.#sockets) socket.destroy();
    this.#up.stop();
    this.#down.stop();
  }
}
