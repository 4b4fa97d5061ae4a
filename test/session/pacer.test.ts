// On a simulated link and clock, so these figures are exact and cost no real waiting.
import { describe, expect, test } from 'vitest';
import { Connection, World } from '../support/simulation.js';

const link = (megabits, roundTripMs, jitterMs = 0) => ({ megabits, roundTripMs, jitterMs });

function start(shape, options = {}) {
  const world = new World(shape);
  return { world, connection: new Connection(world, options).echoEvery(10) };
}

function expectFullAndPrompt({ share, p50, p99 }, least = 0.9, slackMs = 25) {
  expect(share).toBeGreaterThan(least);
  expect(p50).toBeLessThan(10);
  expect(p99).toBeLessThan(slackMs);
}

test.each([
  [link(10, 2), 0.9, 25],
  [link(10, 40), 0.9, 25],
  [link(100, 0.5), 0.9, 25],
  [link(100, 40), 0.9, 25],
  [link(1000, 100), 0.8, 50],
  [link(300, 200), 0.8, 50],
])('%o is filled from a cold start, and echoes stay prompt', (shape, least, slackMs) => {
  const { world, connection } = start(shape);
  expectFullAndPrompt(world.measure(8000, [connection.stream()], connection), least, slackMs);
  const { bandwidth, roundTripMs } = connection.client.session.stats();
  expect(bandwidth / (125_000 * shape.megabits)).toBeCloseTo(1, 0);
  expect(roundTripMs - shape.roundTripMs).toBeLessThan(15);
});

test('on a very slow link, frames shrink so that an echo waits for few bytes', () => {
  const world = new World(link(0.25, 100));
  const connection = new Connection(world).echoEvery(200);
  const stream = connection.stream();
  world.run(5000);
  const { share, p99 } = world.measure(20_000, [stream], connection);
  expect(share).toBeGreaterThan(0.9);
  // A frame of 64 KiB would take two seconds.
  expect(p99).toBeLessThan(150);
});

test.each([
  [link(100, 40), link(10, 40)],
  [link(10, 40), link(100, 40)],
  [link(100, 40), link(100, 400)],
  [link(100, 400), link(100, 40)],
  [link(10, 40), link(10, 400)],
  [link(100, 4), link(100, 40)],
  [link(100, 40), link(100, 60)],
  [link(10, 200), link(100, 20)],
])('five seconds after %o becomes %o, both hold again', (from, to) => {
  const { world, connection } = start(from);
  const stream = connection.stream();
  world.run(8000);
  world.reshape(to);
  world.run(5000);
  expectFullAndPrompt(world.measure(5000, [stream], connection));
});

test.each([link(10, 40, 5), link(100, 40, 20)])(
  'jitter on %o is not taken for a queue',
  (shape) => {
    const { world, connection } = start(shape);
    const stream = connection.stream();
    world.run(5000);
    const { share, p50 } = world.measure(10_000, [stream], connection);
    expect(share).toBeGreaterThan(0.88);
    expect(p50).toBeLessThan(2 * shape.jitterMs + 10);
  },
);

describe.each([link(10, 40), link(100, 40)])('on %o', (shape) => {
  const pipeBytes = 125 * shape.megabits * shape.roundTripMs;

  test('transfers in both directions each fill theirs', () => {
    const { world, connection } = start(shape);
    const streams = [connection.stream(), connection.stream(connection.server)];
    world.run(2000);
    const { shares, p99 } = world.measure(10_000, streams, connection);
    expect(Math.min(...shares)).toBeGreaterThan(0.9);
    expect(p99).toBeLessThan(30);
  });

  test('a second connection gets a share, and the queue stays short', () => {
    const { world, connection } = start(shape);
    const first = connection.stream();
    world.run(2000);
    const second = new Connection(world).stream();
    world.run(5000);
    const { shares, share, p50 } = world.measure(15_000, [first, second], connection);
    expect(Math.min(...shares)).toBeGreaterThan(0.25);
    expect(share).toBeGreaterThan(0.9);
    expect(p50).toBeLessThan(10);
  });

  describe.each([
    ['fills the queue', () => undefined],
    ['has a fixed window', () => () => 5 * pipeBytes],
    ['has a sawtooth window', (world) => () => pipeBytes * (3 + (2 * (world.now % 3000)) / 3000)],
  ])('a greedy flow that %s', (_name, windowOf) => {
    test.each(['first', 'second'])(
      'and comes %s leaves us a quarter, and no queue once gone',
      { tags: 'long' },
      (order) => {
        const world = new World(shape);
        const early = order === 'first' && world.greedy(windowOf(world));
        world.run(2000);
        const connection = new Connection(world).echoEvery(10);
        const stream = connection.stream();
        world.run(2000);
        const greedy = early || world.greedy(windowOf(world));
        world.run(5000);
        expect(Math.min(...world.measure(30_000, [stream, greedy]).shares)).toBeGreaterThan(0.25);
        greedy.stopped = true;
        world.run(5000);
        expectFullAndPrompt(world.measure(5000, [stream], connection));
      },
    );
  });

  test('a source that pauses comes back at full speed, without a burst', () => {
    const { world, connection } = start(shape);
    const stream = connection.stream();
    world.run(2000);
    world.every(1000, () =>
      stream.paused ? stream.resume() : Object.assign(stream, { paused: true }),
    );
    expectFullAndPrompt(world.measure(10_000, [stream], connection), 0.45);
  });

  test('a receiver that stalls a fifth of the time costs about that', () => {
    const { world, connection } = start(shape);
    const stream = connection.stream();
    world.run(2000);
    world.every(1000, () => Object.assign(connection.server, { stalledUntil: world.now + 200 }));
    const { share, p50 } = world.measure(10_000, [stream], connection);
    expect(share).toBeGreaterThan(0.72);
    expect(p50).toBeLessThan(10);
  });

  test('the link is filled even if timers fire once a minute', () => {
    const { world, connection } = start(shape, { shortestTimerMs: 60_000 });
    expectFullAndPrompt(world.measure(10_000, [connection.stream()], connection));
  });

  test('equal streams get equal shares, and priorities weigh 16 to 4 to 1', () => {
    const { world, connection } = start(shape);
    const streams = ['high', 'low', ...Array(8).fill('normal')].map((priority) =>
      connection.stream(connection.client, priority),
    );
    world.run(1000);
    const { shares, share } = world.measure(5000, streams);
    for (const [index, weight] of [16, 1, ...Array(8).fill(4)].entries()) {
      expect(Math.abs((shares[index] / share) * (49 / weight) - 1)).toBeLessThan(0.15);
    }
  });

  test('a flood of small messages is bulk: it fills the link, and delays no other handler', () => {
    const { world, connection } = start(shape);
    const flood = { bytes: 0 };
    const sendOne = () =>
      connection.message('flood', 1000, () => {
        flood.bytes += 1000;
        sendOne();
      });
    for (let n = 0; n < 3000; n++) sendOne();
    world.run(1000);
    expectFullAndPrompt(world.measure(5000, [flood], connection), 0.85);
  });

  test('a stream that has gone quiet gives its credit back', () => {
    const { world, connection } = start(shape);
    const stream = connection.stream();
    world.run(2000);
    expect(connection.server.session.stats().reservedBytes).toBeGreaterThan(pipeBytes);
    stream.paused = true;
    world.run(5000);
    expect(connection.server.session.stats().reservedBytes).toBe(0);
    stream.resume();
    expectFullAndPrompt(world.measure(5000, [stream], connection));
  });
});
