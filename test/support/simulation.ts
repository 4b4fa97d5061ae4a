// Real sessions on a simulated link and clock. Nothing waits, and every run is the same.
import { Bottleneck } from '../../bench/bottleneck.js';
import { percentile } from '../../bench/table.js';
import { GrowingBytes } from '../../src/base/chunk-queue.js';
import { Fifo, Heap } from '../../src/base/queues.js';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { Outgoing } from '../../src/session/send/lane.js';
import { Outflow } from '../../src/session/send/outflow.js';
import { Session } from '../../src/session/session.js';
import { settingsFrom } from '../../src/session/settings.js';
import { SimulatedTcp } from './simulated-tcp.js';
import { dice } from './streams.js';

const CHUNK = Buffer.alloc(65536);
const WEBSOCKET_HEADER = 8;

export class World {
  now = 0;
  random: () => number;
  /** All connections lead to one server, whose clock starts here. */
  serverOrigin: number;
  up: Direction;
  down: Direction;
  #timers = new Heap();
  #ticks = new Fifo();

  constructor(
    shape,
    public seed = 1,
  ) {
    const roll = dice(seed);
    this.random = () => roll(1e6) / 1e6;
    this.serverOrigin = 1e5 * this.random();
    [this.up, this.down] = [0, 1].map(
      () => new Direction(this, new Bottleneck(shape, this.random)),
    );
  }

  reshape(shape) {
    this.up.link.shape = this.down.link.shape = shape;
  }

  after(delayMs, task) {
    const timer = { rank: this.now + delayMs, task };
    this.#timers.push(timer);
    return () => {
      timer.task = undefined;
    };
  }

  every(intervalMs, task) {
    this.after(intervalMs, () => {
      task();
      this.every(intervalMs, task);
    });
  }

  /** Each side's clock has its own origin and runs a little off, as real ones do. */
  clock(origin, drift, shortestTimerMs) {
    return {
      now: () => origin + this.now * drift,
      afterTick: (task) => this.#ticks.push(task),
      afterIo: (task) => this.after(0.02, task),
      after: (delayMs, task) => {
        // The pacer's timers come a little late. The long ones are exact, for tests of deadlines.
        const lateMs = (this.random() / 2) * Number(delayMs < 100);
        return this.after(Math.max(shortestTimerMs, Math.ceil(delayMs)) + lateMs, task);
      },
    };
  }

  run(durationMs) {
    const end = this.now + durationMs;
    for (;;) {
      while (this.#ticks.length > 0) this.#ticks.shift()();
      const timerAt = this.#timers.first?.rank ?? end;
      this.now = Math.max(
        this.now,
        Math.min(end, timerAt, this.up.link.nextAt, this.down.link.nextAt),
      );
      if (this.now >= end) return;
      this.up.advance();
      this.down.advance();
      if (timerAt <= this.now) this.#timers.shift().task?.();
    }
  }

  /** Runs, and gives each stream's share of the link and the delay of echoes beyond an idle link's. */
  measure(durationMs, streams, connection?) {
    const from = this.now;
    const before = streams.map((stream) => stream.bytes);
    this.run(durationMs);
    const { bytesPerMs, shape } = this.up.link;
    const shares = streams.map(
      (stream, index) => (stream.bytes - before[index]) / durationMs / bytesPerMs,
    );
    const delays = (connection?.echoes ?? [])
      .filter(({ sentAt }) => sentAt >= from)
      .map(({ sentAt, doneAt = this.now }) => doneAt - sentAt - shape.roundTripMs);
    const share = shares.reduce((sum, each) => sum + each, 0);
    return { shares, share, p50: percentile(delays, 0.5), p99: percentile(delays, 0.99) };
  }

  /** A plain TCP upload that keeps `window()` bytes in flight, or as many as the queue takes. */
  greedy(window = () => Number.POSITIVE_INFINITY) {
    const flow = { bytes: 0, stopped: false };
    const socket = this.up.socket();
    let inFlight = 0;
    this.every(1, () => {
      const size = Math.max(1500, this.up.link.bytesPerMs / 2);
      for (; !flow.stopped && inFlight < window() && socket.length < 16; inFlight += size) {
        this.up.send(socket, size, () => {
          flow.bytes += size;
          this.down.send(new Fifo(), 0, () => {
            inFlight -= size;
          });
        });
      }
    });
    return flow;
  }
}

/** When the link's queue is full, senders wait in their own sockets and are let in by turns. */
class Direction {
  #sockets = [];

  constructor(
    private world: World,
    public link: Bottleneck,
  ) {}

  socket() {
    const socket = Object.assign(new Fifo(), { admitted: 0 });
    this.#sockets.push(socket);
    return socket;
  }

  send(socket, bytes, arrive) {
    if (bytes === 0 || (socket.length === 0 && !this.link.full))
      return this.link.send(this.world.now, bytes, arrive);
    if (socket.length === 0)
      socket.admitted = Math.max(...this.#sockets.map((each) => each.admitted));
    socket.push({ bytes, arrive });
  }

  advance() {
    this.link.advance(this.world.now);
    while (!this.link.full) {
      const [next] = this.#sockets
        .filter((socket) => socket.length > 0)
        .sort((a, b) => a.admitted - b.admitted);
      if (!next) return;
      const { bytes, arrive } = next.shift();
      next.admitted += bytes;
      this.link.send(this.world.now, bytes, arrive);
    }
  }
}

class End {
  session: Session;
  /** Input waits until then, as for a busy event loop. */
  stalledUntil = 0;
  listener;
  #unread = [];

  constructor(
    private world: World,
    role,
    clock,
    options,
  ) {
    this.session = new Session(
      { ...nodePlatform, clock, moved: undefined },
      role,
      settingsFrom(options),
    );
  }

  receive(bytes) {
    if (bytes) this.#unread.push(bytes);
    const waitMs = this.stalledUntil - this.world.now;
    if (waitMs <= 0) for (const each of this.#unread.splice(0)) this.listener.data(each);
    else if (this.#unread.length === 1) this.world.after(waitMs + 0.001, () => this.receive());
  }
}

export class Connection {
  client: End;
  server: End;
  echoes = [];
  #sinks = new Map();

  constructor(
    private world: World,
    { shortestTimerMs = 1, tcp = undefined, ...options } = {},
  ) {
    this.client = new End(
      world,
      'client',
      world.clock(1e6 * world.random(), 1, shortestTimerMs),
      options,
    );
    this.server = new End(world, 'server', world.clock(world.serverOrigin, 1.0001, 1), options);
    for (const [near, far, direction] of [
      [this.client, this.server, world.up],
      [this.server, this.client, world.down],
    ]) {
      const socket = direction.socket();
      const back = direction === world.up ? world.down : world.up;
      const kernel = tcp && new SimulatedTcp(world, direction, back, tcp);
      const carrier = {
        releasesBytes: true,
        listen: (listener) => Object.assign(near, { listener }),
        write: (bytes, written) => {
          const copy = Buffer.from(bytes);
          near.session.clock.afterTick(written);
          const size = copy.length + WEBSOCKET_HEADER;
          if (kernel) kernel.write(size, () => far.receive(copy));
          else direction.send(socket, size, () => far.receive(copy));
        },
        end() {},
        destroy() {},
      };
      const hello = {
        version: 1,
        framing: 'end-sequence',
        limits: far.session.limits,
        features: [],
      };
      near.session.onArrival = (arrival) =>
        arrival.inflow
          ? arrival.inflow.pipeTo({
              write: this.#sinks.get(arrival.name),
              end: () => arrival.finish(),
            })
          : arrival.finish();
      near.session.attach({ carrier, hello, early: new GrowingBytes(nodePlatform.ops) });
    }
  }

  /** An endless stream, whose source can be paused. */
  stream(from = this.client, priority = 'normal') {
    const name = `bulk${this.#sinks.size}`;
    const message = new Outgoing(
      { name, meta: '', priority, headerBytes: name.length },
      'stream',
      undefined,
    );
    const outflow = new Outflow(from.session, priority);
    let waiting = false;
    const stream = {
      bytes: 0,
      paused: false,
      resume() {
        stream.paused = false;
        if (waiting) outflow.onDrain();
      },
    };
    this.#sinks.set(name, (chunk) => {
      stream.bytes += chunk.length;
      return true;
    });
    outflow.onDrain = () => {
      waiting = stream.paused;
      if (!waiting) outflow.write(CHUNK);
    };
    from.session.send(Object.assign(message, { outflow, onSettled() {} }), 0);
    return stream;
  }

  message(name, size, onSettled) {
    const message = new Outgoing(
      { name, meta: '', priority: 'normal', headerBytes: name.length },
      'small',
      size,
    );
    this.client.session.send(
      Object.assign(message, { payload: 'e'.repeat(size), onSettled }),
      size,
    );
  }

  echoEvery(intervalMs) {
    this.world.every(intervalMs, () => {
      const echo = { sentAt: this.world.now, doneAt: undefined };
      this.echoes.push(echo);
      this.message('echo', 64, () => Object.assign(echo, { doneAt: this.world.now }));
    });
    return this;
  }
}
