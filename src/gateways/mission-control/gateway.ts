// omegalib's Mission Control on a TCP port of its own. That protocol has no authentication.
import { createServer, type Socket } from 'node:net';
import { inRange, MISSION_CONTROL_CLIENTS } from '../../base/limits.js';
import { type Channel, THE_HUB, topicOf } from '../../service/channels.js';
import { RecordReader } from '../../service/records.js';
import { change } from '../../services/control/messages.js';
import { isLoopback } from '../../transport/address.js';
import { bind, DEFAULT_HOST } from '../../transport/node/port.js';
import type { GatewayHost } from '../host.js';
import { MissionControlClient } from './client.js';
import { encodeFrame } from './frames.js';

const DEFAULT_PORT = 22500;
/** The protocol has no heartbeat, so TCP's own finds a client that has vanished. */
const KEEP_ALIVE_MS = 30_000;

/** Where the TCP gateway listens. */
export interface MissionControlOptions {
  /** 22500 by default; 0 takes any free port. */
  port?: number;
  /** 127.0.0.1 by default, whatever the hub's own. Anyone who reaches it can send commands. */
  host?: string;
}

/** @internal */
export async function openMissionControl(
  hub: GatewayHost,
  { port, host = DEFAULT_HOST }: MissionControlOptions,
): Promise<{ port: number; close(): void }> {
  const clients = new Map<MissionControlClient, Socket>();
  const list = (): string =>
    hub.directory
      .list()
      .map(({ name }) => `${name} `)
      .join('');
  const announce = (id?: string, name = ''): void => {
    if (clients.size === 0) return;
    const frames = Buffer.concat([
      ...(id ? [encodeFrame(id, name)] : []),
      encodeFrame('clls', list()),
    ]);
    for (const client of clients.keys()) client.write(frames);
  };
  const options = {
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: KEEP_ALIVE_MS,
  };
  const server = createServer(options, (socket) => {
    const client = new MissionControlClient(socket, hub, {
      list,
      leftUnnamed: () => announce('dcon'),
    });
    clients.set(
      client,
      socket.on('close', () => clients.delete(client)),
    );
    void client.serve();
  });
  server.maxConnections = MISSION_CONTROL_CLIENTS;
  const bound = await bind(
    server,
    inRange("Mission Control's port", port, [DEFAULT_PORT, 0, 65535]),
    host,
  );

  const follow = (channel: Channel, take: (payload: Buffer) => void): Promise<() => void> =>
    hub.routing.subscribe({
      pattern: topicOf(channel),
      from: undefined,
      identity: THE_HUB,
      deliver: ({ batch }) => {
        for (const record = new RecordReader(hub.platform.ops, batch); record.next(); )
          take(Buffer.from(record.payload));
        return undefined;
      },
      flushed: async () => {},
      end: () => {},
    });
  const following = [
    await follow('peers', (payload) => {
      const { type, peer } = change(JSON.parse(payload.toString()));
      announce({ join: 'ccon', leave: 'dcon', rename: undefined }[type], peer.name);
    }),
    await follow('log', (line) => {
      for (const client of clients.keys())
        if (client.wantsLog) client.write(encodeFrame('smsg', line));
    }),
  ];
  const open = isLoopback(host) ? undefined : 'anyone who reaches it can send commands';
  hub.listener.log.write(open ? 'warn' : 'info', 'mission control listening', {
    host,
    port: bound,
    reason: open,
  });
  return {
    port: bound,
    close: () => {
      server.close();
      for (const unsubscribe of following) unsubscribe();
      for (const socket of clients.values()) socket.destroy();
    },
  };
}
