// Two network namespaces of our own, joined by packet-link.c. Nothing in them can reach anything else.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { lastingFolder, ROOT } from './builds.js';
import { programPath } from './daemon.js';

export interface PacketShape {
  megabits: number;
  roundTripMs: number;
  /** A packet that would wait longer than this is dropped. */
  queueMs?: number;
  /** Of the packets, each way. */
  lossPercent?: number;
  /** Links with one seed lose the same packets, by their count. */
  seed?: number;
  tcp: 'cubic' | 'bbr';
}

export interface PacketLink {
  /** The server's address. */
  host: string;
  /** The words to put before a command so that it runs on that side. */
  server: string[];
  client: string[];
  setRate(megabits: number): void;
}

const [SERVER, CLIENT] = ['10.77.0.1', '10.77.0.2'];
let program: string | undefined;
let made = 0;

/** Why no such link can be made here, if that is so. */
export function whyNoPacketLink(): string | undefined {
  if (process.platform !== 'linux' || process.getuid?.() !== 0)
    return 'making network namespaces takes root, on Linux';
  if (!existsSync('/dev/net/tun')) return 'there is no /dev/net/tun';
  try {
    for (const name of ['ip', 'cc']) programPath(name);
    return undefined;
  } catch {
    return 'it needs ip, of iproute2, and a C compiler';
  }
}

export async function withPacketLink<Result>(
  { megabits, roundTripMs, queueMs = 200, lossPercent = 0, seed = 0, tcp }: PacketShape,
  work: (link: PacketLink) => Promise<Result>,
): Promise<Result> {
  if (!program) {
    program = join(lastingFolder(), 'packet-link');
    const source = join(ROOT, 'bench/rig/packet-link.c');
    execFileSync(programPath('cc'), ['-O2', '-o', program, source]);
  }
  const ip = (line: string): unknown => execFileSync(programPath('ip'), line.split(' '));
  const [server, client] = [`muxline-${process.pid}-${made++}`, `muxline-${process.pid}-${made++}`];
  for (const name of [server, client]) ip(`netns add ${name}`);
  const args = [server, client, megabits, roundTripMs / 2, queueMs, lossPercent, seed].map(String);
  const link = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  try {
    await once(link.stdout, 'readable');
    for (const [name, address] of [
      [server, SERVER],
      [client, CLIENT],
    ]) {
      ip(`-n ${name} link set link0 up txqueuelen 5000`);
      ip(`-n ${name} address add ${address}/24 dev link0 noprefixroute`);
      ip(`-n ${name} route add 10.77.0.0/24 dev link0 congctl ${tcp}`);
    }
    const inside = (name: string): string[] => [programPath('ip'), 'netns', 'exec', name];
    const setRate = (rate: number): void => void link.stdin.write(`${rate}\n`);
    return await work({ host: SERVER, server: inside(server), client: inside(client), setRate });
  } finally {
    link.stdin.end();
    for (const name of [server, client]) ip(`netns delete ${name}`);
  }
}
