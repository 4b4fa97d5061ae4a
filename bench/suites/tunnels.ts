import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { LinkShape } from '../bottleneck.js';
import { HOST } from '../contender.js';
import { installedCommand, peakMegabytesOf } from '../copiers.js';
import { rowsOf } from '../entrants.js';
import { Relay } from '../relay.js';
import { lastingFolder } from '../rig/builds.js';
import { certificates } from '../rig/certificates.js';
import { Daemon, freePort } from '../rig/daemon.js';
import { startSshd } from '../rig/sshd.js';
import { Child } from '../rpc.js';
import { type Benchmark, type Figures, percentile } from '../table.js';
import { callTimes } from '../timing.js';
import type { TunnelServerApi } from '../tunnel-server.js';

const FAR: LinkShape = { megabits: 100, roundTripMs: 40 };
const CHUNK = randomBytes(64 * 1024);

interface Ports {
  sink: number;
  echo: number;
}

/** Leads the `near` ports to the `far` ones, over the link that `route` gives, and adds its processes to `running`. */
type Tunnel = (
  near: Ports,
  far: Ports,
  route: (port: number) => Promise<number>,
  running: Daemon[],
) => Promise<unknown>;

/** With TLS, as ssh encrypts too. The slow link is the forwarding side's. */
function muxline(exposer: 'peer' | 'hub'): Tunnel {
  return async (near, far, route, running) => {
    const [folder, port] = [lastingFolder(), await freePort()];
    const tunnels = exposer === 'hub' ? { sink: `${far.sink}`, echo: `${far.echo}` } : {};
    const config = JSON.stringify({ port, tunnels, tls: { cert: 'cert', key: 'key' } });
    for (const [name, text] of Object.entries({ ...(await certificates()), config }))
      writeFileSync(`${folder}/${name}`, text);
    const run = async (args: string[], ready: number): Promise<Daemon> => {
      const daemon = new Daemon(process.execPath, [installedCommand(), ...args], ready);
      running.push(daemon);
      return daemon.start();
    };
    const at = (hubPort: number): string[] => [
      '-e',
      `wss://${HOST}:${hubPort}`,
      '--ca',
      `${folder}/ca`,
      '--no-proxy',
    ];
    await run(['serve', `${folder}/config`], port);
    for (const name of exposer === 'peer' ? (['sink', 'echo'] as const) : []) {
      const daemon = await run(['expose', name, `${far[name]}`, ...at(port)], port);
      for (let tries = 0; !daemon.output.includes('Exposing'); await sleep(20))
        if (++tries === 500) throw new Error(daemon.output);
    }
    const routed = await route(port);
    for (const name of ['sink', 'echo'] as const)
      await run(['forward', `${near[name]}`, name, ...at(routed)], near[name]);
  };
}

/** As ssh and chisel both take them. */
const forwardsOf = (near: Ports, far: Ports): string[] =>
  (['sink', 'echo'] as const).map((name) => `${HOST}:${near[name]}:${HOST}:${far[name]}`);

const ssh: Tunnel = async (near, far, route, running) => {
  const { daemon, options } = await startSshd(lastingFolder());
  const forwards = forwardsOf(near, far).flatMap((forward) => ['-L', forward]);
  const client = new Daemon(
    'ssh',
    [...options, ...forwards, '-N', '-p', `${await route(daemon.port)}`, HOST],
    near.echo,
  );
  running.push(daemon, client);
  await client.start();
};

/** It runs ssh's protocol inside a WebSocket, so it encrypts without TLS. */
const chisel: Tunnel = async (near, far, route, running) => {
  const port = await freePort();
  const server = new Daemon('chisel', ['server', '--host', HOST, '--port', `${port}`], port);
  const url = `http://${HOST}:${await route(port)}`;
  const client = new Daemon('chisel', ['client', url, ...forwardsOf(near, far)], near.echo);
  running.push(server, client);
  await server.start();
  await client.start();
};

type Work = (near: Ports, server: Child<TunnelServerApi>, running: Daemon[]) => Promise<Figures>;

async function through(tunnel: Tunnel, link: LinkShape | undefined, work: Work): Promise<Figures> {
  const server = new Child<TunnelServerApi>(new URL('../tunnel-server.js', import.meta.url));
  const [relay, running] = [link && new Relay(link), [] as Daemon[]];
  try {
    const near = { sink: await freePort(), echo: await freePort() };
    await tunnel(
      near,
      await server.call('start'),
      async (port) => relay?.route(port) ?? port,
      running,
    );
    return await work(near, server, running);
  } finally {
    for (const daemon of running.reverse()) await daemon.close();
    relay?.close();
    await server.stop();
  }
}

async function dial(port: number): Promise<Socket> {
  const socket = connect({ host: HOST, port, noDelay: true });
  await once(socket, 'connect');
  return socket.on('error', () => {});
}

/** Keystrokes of one byte, whose echoes come back in order. */
async function typist(port: number): Promise<() => Promise<void>> {
  const waiting: (() => void)[] = [];
  const socket = (await dial(port)).unref().on('data', ({ length }) => {
    for (const echoed of waiting.splice(0, length)) echoed();
  });
  return () => new Promise((echoed) => waiting.push(echoed) && socket.write('k'));
}

const copyWhileTyping =
  (link: LinkShape | undefined): Work =>
  async (near, server) => {
    const type = await typist(near.echo);
    await type();
    const idle = percentile(await callTimes(type, 20, 1000), 0.5);
    const copy = await dial(near.sink);
    const fill = (): void => {
      while (copy.write(CHUNK));
    };
    copy.on('drain', fill);
    fill();
    await sleep(2000);
    const first = await server.call('sunk');
    const [echoes, last] = await Promise.all([
      callTimes(type, 20, 6000),
      sleep(6000).then(() => server.call('sunk')),
    ]);
    copy.destroy();
    const megabytes = (last.bytes - first.bytes) / (last.atMs - first.atMs) / 1000;
    return {
      ...(link ? { 'Of the link, %': (800 * megabytes) / link.megabits } : { 'MB/s': megabytes }),
      'Echo p50, ms more': percentile(echoes, 0.5) - idle,
      'Echo p99, ms more': percentile(echoes, 0.99) - idle,
    };
  };

/** All are open at once, and each has so many bytes of its own echoed. */
const crowd =
  (bytes: number): Work =>
  async (near, _server, running) => {
    const sockets: Socket[] = [];
    while (sockets.length < 1000) {
      const more = await Promise.all(Array.from({ length: 100 }, () => dial(near.echo)));
      await Promise.all(
        more.map((socket) => socket.write('k') && once(socket, 'data').then(() => socket.pause())),
      );
      sockets.push(...more);
    }
    const start = performance.now();
    const echoed = async (socket: Socket): Promise<boolean> => {
      const [sent, got] = [randomBytes(bytes), createHash('sha256')];
      for await (const chunk of socket.end(sent)) got.update(chunk);
      return got.digest().equals(createHash('sha256').update(sent).digest());
    };
    const whole = (
      await Promise.all(sockets.map((socket) => echoed(socket).catch(() => false)))
    ).filter(Boolean);
    return {
      Whole: whole.length,
      'Time, s': (performance.now() - start) / 1000,
      'Largest process, MB': Math.max(...running.map(({ pid }) => peakMegabytesOf(pid))),
    };
  };

const OURS = {
  'Muxline, between two peers': muxline('peer'),
  'Muxline, to the hub': muxline('hub'),
};
const ALL = { ...OURS, '`ssh -L`': ssh, chisel };

export const tunnels: Benchmark[] = [
  {
    id: 'tunnels/link',
    title: 'A copy through one tunnel and keystrokes through another, at 100 Mbit/s, 40 ms',
    rows: rowsOf(ALL, (tunnel) => through(tunnel, FAR, copyWhileTyping(FAR))),
  },
  {
    id: 'tunnels/loopback',
    title: 'The same on loopback',
    baseline: '`ssh -L`',
    rows: rowsOf(ALL, (tunnel) => through(tunnel, undefined, copyWhileTyping(undefined))),
  },
  {
    id: 'tunnels/many',
    title: '1,000 connections through one tunnel',
    rows: rowsOf(
      Object.fromEntries(
        [16, 256].flatMap((size) =>
          Object.entries(OURS).map(([name, tunnel]) => [
            `${name}, ${size} KiB each`,
            { tunnel, size },
          ]),
        ),
      ),
      ({ tunnel, size }) => through(tunnel, undefined, crowd(size * 1024)),
    ),
  },
];
