// One TCP client of the gateway, which the hub's peers see as one of themselves.
import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import { describe } from '../../base/errors.js';
import { GATEWAY_BACKLOG_BYTES } from '../../base/limits.js';
import { Account } from '../../service/account.js';
import { FRAMES, oneMessage } from '../../service/channels.js';
import { peerLost } from '../../service/endings.js';
import type { Identity, Selector } from '../../service/identity.js';
import { RecordReader } from '../../service/records.js';
import type { Publication, Subscriber } from '../../service/routing/routing.js';
import type { GatewayHost } from '../host.js';
import { Backlog } from '../host.js';
import { encodeFrame, type Frame, FrameSplitter } from './frames.js';

const [AT, COLON] = Buffer.from('@:');
const MAX_NAME_LENGTH = 128;
/** For a client that has left to read what it is still owed. */
const LINGER_MS = 1000;

export class MissionControlClient implements Subscriber {
  readonly pattern = `${FRAMES}*`;
  readonly from = undefined;
  readonly own = false;
  identity: Identity;
  wantsLog = false;
  readonly #backlog = new Backlog();
  #named = false;
  #gone = false;
  #unsubscribe: (() => void) | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly host: GatewayHost,
    private readonly gateway: { list(): string; leftUnnamed(): void },
  ) {
    this.identity = { id: randomUUID(), name: '', hub: host.hubs.name };
  }

  /** Resolves when it has left. */
  async serve(): Promise<void> {
    const { socket, host } = this;
    const leave = host.routing.enter({ peer: this.identity.id, hub: this.identity.hub });
    const frames = new FrameSplitter(host.platform.ops);
    const account = new Account(host.platform.clock);
    socket.on('error', () => {});
    this.#unsubscribe = await host.routing.subscribe(this);
    try {
      reading: for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
        frames.push(chunk);
        for (let frame = frames.next(); frame; frame = frames.next()) {
          if (frame.id === 'bye!') break reading;
          await account.inTurn(this.#take.bind(this, frame));
        }
      }
    } catch (error) {
      if (!socket.destroyed) this.#warn('mission control client dropped', describe(error));
    }
    this.#gone = true;
    this.#unsubscribe();
    leave(peerLost(this.identity, 'peer'));
    if (this.#named) host.directory.leave(this.identity);
    else this.gateway.leftUnnamed();
    socket.resume().end();
    socket.once(
      'close',
      host.platform.clock.after(socket.closed ? 0 : LINGER_MS, () => socket.destroy()),
    );
  }

  deliver({ topic, batch }: Publication): undefined {
    for (const record = new RecordReader(this.host.platform.ops, batch); record.next(); ) {
      this.write(encodeFrame(topic.slice(FRAMES.length), record.payload));
    }
  }

  async flushed(): Promise<void> {}

  end(): void {}

  /**
   * Some clients only ever send. One that is far behind gets the end of its input, which one that
   * does read will notice, and may go on sending.
   */
  write(frame: Buffer): void {
    const { socket } = this;
    if (this.#gone || !socket.writable) return;
    if (this.#backlog.full) {
      this.#warn(
        'mission control client is sent no more',
        `it left ${GATEWAY_BACKLOG_BYTES} bytes unread`,
      );
      this.#unsubscribe?.();
      socket.end();
      return;
    }
    socket.write(frame, this.#backlog.add(frame.length));
  }

  #take({ id, payload }: Frame): Promise<unknown> | undefined {
    if (id === 'mnis') {
      const name = payload
        .toString()
        .replace(/\0.*/s, '')
        .replace(/\p{Cc}/gu, '?')
        .slice(0, MAX_NAME_LENGTH);
      this.identity = Object.freeze({ ...this.identity, name });
      this.#named = true;
      this.host.directory.name(this.identity);
    } else if (id === 'clls') {
      this.write(encodeFrame('clls', this.gateway.list()));
    } else if (id === 'log0' || id === 'log1') {
      this.wantsLog = id === 'log1';
    } else {
      const colon = id === 'scmd' && payload[0] === AT ? payload.indexOf(COLON as number) : -1;
      const to: Selector | undefined =
        colon < 0
          ? undefined
          : { name: payload.toString('utf8', 1, colon).slice(0, 2 * MAX_NAME_LENGTH - 1) };
      const { routing, platform } = this.host;
      return routing.publish(
        oneMessage(platform.ops, FRAMES + id, this.identity, payload.subarray(colon + 1), {
          to: this.host.hubs.qualified(to, this.identity),
        }),
      ).held;
    }
    return undefined;
  }

  #warn(message: string, reason: string): void {
    this.host.listener.log.write('warn', message, {
      name: this.identity.name,
      address: this.socket.remoteAddress,
      reason,
    });
  }
}
