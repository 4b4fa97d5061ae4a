// @module-tag long
// The simulated link again. A seed sets the clocks' origins, the timers' lateness, and which packets are lost.
import { describe, expect, test } from 'vitest';
import { pauseAtRandom } from '../support/simulated-pauses.js';
import { SimulatedTcp } from '../support/simulated-tcp.js';
import { Connection, World } from '../support/simulation.js';

const SEEDS = Array.from({ length: 8 }, (_, index) => index + 1);
const link = (megabits, roundTripMs = 40, jitterMs = 0) => ({ megabits, roundTripMs, jitterMs });
const mean = (values) => values.reduce((sum, each) => sum + each, 0) / values.length;

function start(shape, seed, options = {}) {
  const world = new World(shape, seed);
  const connection = new Connection(world, options).echoEvery(10);
  return { world, connection, stream: connection.stream() };
}

describe.each(SEEDS)('with seed %i', (seed) => {
  test.each([
    [link(10), 0.95, 15],
    [link(100), 0.95, 15],
    [link(1000, 100), 0.88, 40],
  ])('%o is filled from a cold start', (shape, least, mostMs) => {
    const { world, connection, stream } = start(shape, seed);
    const { share, p99 } = world.measure(8000, [stream], connection);
    expect(share).toBeGreaterThan(least);
    expect(p99).toBeLessThan(mostMs);
  });

  test('jitter is not taken for a queue', () => {
    const { world, connection, stream } = start(link(100, 40, 20), seed);
    world.run(5000);
    const { share, p50 } = world.measure(10_000, [stream], connection);
    expect(share).toBeGreaterThan(0.88);
    expect(p50).toBeLessThan(50);
  });

  test("a mebibyte keeps up with TCP's own slow start", () => {
    const { world, stream } = start(link(100), seed, { tcp: {} });
    const plainMs = timeOf(new World(link(100), seed), plainUpload);
    expect(timeOf(world, () => stream) / plainMs).toBeLessThan(1.25);
  });

  test('a kernel that paces its own start, as BBR does, is not taken for a slow link', () => {
    const tcp = { pacedOverMs: 40 };
    const { world, stream } = start(link(100), seed, { tcp });
    const plainMs = timeOf(new World(link(100), seed), (other) => plainUpload(other, tcp));
    expect(timeOf(world, () => stream) / plainMs).toBeLessThan(1.6);
  });

  test('eight connections that start together share the link', () => {
    const { world, connection, stream } = start(link(50), seed, { tcp: {} });
    const others = Array.from({ length: 7 }, () => {
      world.run(3 * world.random());
      return new Connection(world, { tcp: {} }).stream();
    });
    const { shares, share, p50 } = world.measure(12_000, [stream, ...others], connection);
    expect((8 * Math.min(...shares)) / share).toBeGreaterThan(0.7);
    expect(share).toBeGreaterThan(0.93);
    expect(p50).toBeLessThan(25);
  });

  test('a flow with a sawtooth window leaves us a quarter', () => {
    const { world, stream } = start(link(10), seed);
    world.run(2000);
    const rival = world.greedy(() => 50_000 * (3 + (2 * (world.now % 3000)) / 3000));
    world.run(5000);
    expect(Math.min(...world.measure(30_000, [stream, rival]).shares)).toBeGreaterThan(0.25);
  });

  describe.each([
    ['a pause', () => {}],
    ['a trickle of small messages', (connection) => connection.echoEvery(10)],
  ])('after %s', (_name, meanwhile) => {
    test.each([4000, 17_000])('of %i ms, a link 50 times slower is met as a new one', (pauseMs) => {
      const world = new World(link(100), seed);
      const connection = new Connection(world, { tcp: {} });
      const stream = connection.stream();
      world.run(3000);
      stream.paused = true;
      meanwhile(connection);
      world.run(pauseMs);
      if (connection.echoes.length === 0) connection.echoEvery(10);
      world.reshape(link(2));
      stream.resume();
      const { share, p50, p99 } = world.measure(3000, [stream], connection);
      expect(share).toBeGreaterThan(0.8);
      expect(p50).toBeLessThan(30);
      expect(p99).toBeLessThan(200);
    });
  });

  test('a hiccup in the first train does not freeze the startup', () => {
    const world = new World(link(5), seed);
    const connection = new Connection(world);
    connection.message('ping', 8, () => {});
    world.run(500);
    const stream = connection.stream();
    world.run(24 + seed / 2);
    connection.server.stalledUntil = world.now + 35;
    world.run(1000);
    expect(world.measure(1500, [stream]).share).toBeGreaterThan(0.85);
  });

  // In the second case, 800 echoes have piled up, and must cross the link first.
  test.each([
    ['nothing', 40],
    ['echoes', 100],
  ])(
    'acknowledgements that waited 8 s for a sender of %s do not lengthen the path',
    (what, mostMs) => {
      const world = new World(link(10), seed);
      const connection = new Connection(world);
      const stream = connection.stream();
      if (what === 'echoes') connection.echoEvery(10);
      world.run(3000);
      connection.client.stalledUntil = world.now + 8000;
      world.run(8050);
      if (what === 'nothing') connection.echoEvery(10);
      const { share, p99 } = world.measure(3000, [stream], connection);
      expect(share).toBeGreaterThan(0.8);
      expect(p99).toBeLessThan(mostMs);
    },
  );

  test("after a sleep that the sender's clock missed, the link is learnt again", () => {
    const { world, connection, stream } = start(link(100), seed);
    world.run(3000);
    const { clock } = connection.server.session;
    const { now } = clock;
    clock.now = () => now() + 3000;
    world.run(1000);
    const { share, p99 } = world.measure(3000, [stream], connection);
    expect(share).toBeGreaterThan(0.9);
    expect(p99).toBeLessThan(25);
  });
});

// Where the first packet is lost decides much, so these compare the averages of all seeds.
test.each([
  [50, 0.1, false, 0.93],
  [20, 1, false, 0.85],
  [50, 0.1, true, 0.8],
  [20, 1, true, 0.8],
])(
  'at %i Mbit/s with %d percent lost (TCP backs off: %s), we get most of what a plain upload does',
  (megabits, lossPercent, backsOff, least) => {
    const tcp = { lossPercent, backsOff };
    const ours = SEEDS.map((seed) => {
      const { world, connection, stream } = start(link(megabits), seed, { tcp });
      return world.measure(12_000, [stream], connection);
    });
    const plain = SEEDS.map((seed) => {
      const world = new World(link(megabits), seed);
      return backsOff ? world.measure(12_000, [plainUpload(world, tcp)]).share : 1;
    });
    expect(mean(ours.map(({ share }) => share)) / mean(plain)).toBeGreaterThan(least);
    expect(mean(ours.map(({ p50 }) => p50))).toBeLessThan(2 * 40);
  },
);

test('processes that pause for a tenth of the time are not taken for a slower link', () => {
  const shares = SEEDS.slice(0, 4).map((seed) => {
    const { world, connection, stream } = start(link(1000, 100), seed);
    world.run(2000);
    pauseAtRandom(world, connection, 100, 10);
    return world.measure(6000, [stream]).share;
  });
  expect(mean(shares)).toBeGreaterThan(0.845);
});

test.each(SEEDS)('with seed %i, stalls do not hide a greedy flow that joins', (seed) => {
  const { world, stream } = start(link(20), seed, { tcp: { lossPercent: 1 } });
  world.run(2000);
  world.greedy();
  world.run(5000);
  expect(world.measure(8000, [stream]).share).toBeGreaterThan(0.25);
});

function plainUpload(world, tcp = {}) {
  const kernel = new SimulatedTcp(world, world.up, world.down, tcp);
  const flow = { bytes: 0 };
  for (let n = 0; n < 2000; n++)
    kernel.write(65_536, () => Object.assign(flow, { bytes: flow.bytes + 65_536 }));
  return flow;
}

function timeOf(world, begin) {
  const flow = begin(world);
  while (flow.bytes < 2 ** 20 && world.now < 5000) world.run(1);
  return world.now;
}
