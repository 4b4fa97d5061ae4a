// The hub that is fuzzed, with a peer that only listens and that nothing may disturb.
import { deepStrictEqual as same } from 'node:assert/strict';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join as joinPath } from 'node:path';
import { LayoutReader } from '../../src/data/index.js';
import { createHub, type Hub, type HubOptions, join, type Peer } from '../../src/index.js';
import { notes } from '../promises/notes.js';
import { checkWording } from './conversations.js';
import type { Dice } from './dice.js';
import { mutateBytes } from './mutate.js';
import { missionControlBytes } from './parsers.js';

const FORM = '--b\r\nContent-Disposition: form-data; name="message"\r\n\r\n{"a":1}\r\n--b--\r\n';
const POSTS = [
  ['application/json', '{"type": "subject", "subject": [7]}'],
  ['application/x-www-form-urlencoded', 'message=%7B%22a%22%3A1%7D'],
  ['multipart/form-data; boundary=b', FORM],
] as const;

export class Stage {
  readonly #faults: unknown[] = [];
  readonly #hubs: Hub[] = [];
  #canary!: Peer;

  /** With `nats`, the canary is on a second hub, and the link between the two must hold as well. */
  async open(folder: string, nats: string | undefined): Promise<void> {
    const dataRoot = joinPath(folder, 'data');
    mkdirSync(joinPath(dataRoot, '007'), { recursive: true });
    writeFileSync(joinPath(dataRoot, '007/scan'), 'a scan');
    const log: HubOptions['log'] = ({ message, fields }) => {
      if (message === 'hub lost') this.#faults.push(fields.reason);
    };
    for (const name of nats ? ['hub', 'far'] : ['hub']) {
      const kinds = { raw: '{subject}/scan', value: '{subject}/scan' };
      const hub = await createHub({
        ...{
          port: 0,
          name,
          nats,
          log,
          token: 'secret',
          resume: false,
          closeTimeoutMs: 0,
          handshakeTimeoutMs: 2000,
        },
        files: joinPath(folder, name),
        apps: [{ name: 'Echo', command: ['echo'], maxInstances: 4 }],
        reader: new LayoutReader({ dataRoot, subjects: '{subject}/', kinds }),
        missionControl: { port: 0 },
        services: [notes],
        onPeer: (dispatcher) => dispatcher.handle('add', (args) => args),
      });
      this.#hubs.push(hub);
    }
    const canary = await join((this.#hubs.at(-1) as Hub).url, {
      name: 'canary',
      token: 'secret',
      proxy: false,
      rejoin: false,
    });
    const everything = await canary.subscribe('*');
    const hear = async (): Promise<void> => {
      for await (const _ of everything);
    };
    hear().catch((error) => this.#faults.push(error));
    await canary.respond('canary', () => 'alive');
    for (const listening of [
      await canary.control.onCommand(() => {}),
      await canary.bus.onMessage(() => {}),
      await canary.control.onPeers(() => {}),
    ])
      void listening.closed.then((error) => error && this.#faults.push(error));
    this.#canary = canary;
  }

  get hub(): Hub {
    return this.#hubs[0] as Hub;
  }

  async check(): Promise<void> {
    same((await this.#canary.request('canary', '', { to: 'canary' })).text(), 'alive');
    same(this.#faults, []);
  }

  async missionControl(dice: Dice): Promise<void> {
    await exchange(this.hub.missionControlPort as number, missionControlBytes(dice));
  }

  async posts(dice: Dice): Promise<void> {
    const [type, text] = dice.pick(POSTS);
    const body = mutateBytes(Buffer.from(text), dice);
    const head = `POST /messages HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nAuthorization: Bearer secret\r\nContent-Type: ${type}\r\nContent-Length: ${body.length}\r\n\r\n`;
    const answer = await exchange(this.hub.port, Buffer.concat([Buffer.from(head), body]), false);
    if (!/^HTTP\/1.1 (202|400) /.test(answer)) throw new Error(`A post got ${answer}`);
    checkWording(answer);
  }

  async close(): Promise<void> {
    await this.#canary.close();
    for (const hub of this.#hubs) await hub.close();
  }
}

async function exchange(port: number, bytes: Buffer, end = true): Promise<string> {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  let answer = '';
  socket.on('data', (chunk) => {
    answer += chunk;
  });
  socket[end ? 'end' : 'write'](bytes);
  await once(socket, 'close').catch(() => {});
  return answer;
}
