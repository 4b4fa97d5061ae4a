// A busy machine: both ends of a simulated connection, and the link between them, each stop at random.

export function pauseAtRandom(world, { client, server }, everyMs: number, meanMs: number) {
  const about = (ms) => -ms * Math.log(1 - world.random());
  const relay = { stalledUntil: 0 };
  for (const each of [client, server, relay]) {
    const next = () =>
      world.after(about(everyMs), () => {
        each.stalledUntil = Math.max(each.stalledUntil, world.now + about(meanMs));
        next();
      });
    next();
  }
  for (const end of [client, server]) {
    const { clock } = end.session;
    const { after, afterIo } = clock;
    const gate = gateOf(world, end);
    clock.afterIo = (task) => afterIo(() => gate(task));
    clock.after = (ms, task) => {
      let canceled = false;
      after(ms, () => gate(() => canceled || task()));
      return () => {
        canceled = true;
      };
    };
  }
  for (const direction of [world.up, world.down]) {
    const send = direction.send.bind(direction);
    const [entry, exit] = [gateOf(world, relay), gateOf(world, relay)];
    direction.send = (socket, bytes, arrive) =>
      entry(() => send(socket, bytes, () => exit(arrive)));
  }
}

/** Runs tasks in order, and none while `process` is stalled. */
function gateOf(world, process) {
  const held = [];
  const release = () => {
    const waitMs = process.stalledUntil - world.now;
    if (waitMs > 0) world.after(waitMs + 0.001, release);
    else for (const task of held.splice(0)) task();
  };
  return (task) => held.push(task) === 1 && release();
}
