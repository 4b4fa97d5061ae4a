// One of the soak's peers. Any error, and anything missing, repeated or changed, is thrown.
import { deepStrictEqual as same } from 'node:assert/strict';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { join, type Peer, type Publisher } from '../../src/index.js';
import type { Dice } from '../fuzz/dice.js';

const KiB = 1024;

export const JOBS = [
  'file',
  'folder',
  'tunnel',
  'request',
  'publication',
  'topic',
  'app',
  'visit',
] as const;

export class Worker {
  published = 0;
  heard = 0;
  asked = 0;
  answered = 0;
  longestOutageMs = 0;
  /** Settles when its neighbour's publisher has ended. */
  listening!: Promise<void>;
  #peer!: Peer;
  #publisher!: Publisher;

  /** It publishes on its own name, hears `neighbour`, and shares the requests with all. */
  constructor(
    private readonly url: string,
    private readonly name: string,
    private readonly neighbour: string,
    private readonly dice: Dice,
    /** A folder on the peers' own disk. */
    private readonly local: string,
  ) {}

  async start(): Promise<void> {
    const peer = await join(this.url, { name: this.name, proxy: false, rejoin: false });
    let cutAt = 0;
    peer.on('disconnect', () => {
      cutAt = performance.now();
    });
    peer.on('resume', () => {
      this.longestOutageMs = Math.max(this.longestOutageMs, performance.now() - cutAt);
    });
    const subscription = await peer.subscribe(this.neighbour);
    const listen = async (): Promise<void> => {
      for await (const { meta } of subscription) same(meta, this.heard++);
    };
    await peer.respond('echo', async (request) => {
      this.answered++;
      return request.isStream ? buffer(request.stream) : request.bytes;
    });
    await peer.tunnels.expose(this.name, (stream) => pipeline(stream, stream));
    this.#peer = peer;
    this.#publisher = await peer.publisher(this.name);
    this.listening = listen();
  }

  async file(): Promise<void> {
    const { files } = this.#peer;
    const bytes = this.#payload(2048 * KiB);
    await files.put(bytes, this.name);
    same(await buffer(files.read(this.name)), bytes);
    await files.remove(this.name);
  }

  /** A folder goes up, again with one file edited, and comes back. */
  async folder(): Promise<void> {
    const { files } = this.#peer;
    const [remote, local] = [`${this.name}-folder`, `${this.local}/${this.name}`];
    const contents = Array.from({ length: 8 }, () => this.#payload(512 * KiB));
    await rm(local, { recursive: true, force: true });
    await mkdir(`${local}/up`, { recursive: true });
    for (const [at, bytes] of contents.entries()) await writeFile(`${local}/up/${at}`, bytes);
    await files.put(`${local}/up`, remote);
    contents[0] = Buffer.concat([this.dice.bytes(100), ...contents]);
    await writeFile(`${local}/up/0`, contents[0]);
    await files.put(`${local}/up`, remote);
    await files.get(remote, `${local}/down`);
    same(await Promise.all(contents.map((_, at) => readFile(`${local}/down/${at}`))), contents);
    await files.remove(remote, { recursive: true });
  }

  async tunnel(): Promise<void> {
    const bytes = this.#payload(1024 * KiB);
    same(await buffer(this.#peer.tunnels.open(this.neighbour).end(bytes)), bytes);
  }

  async request(): Promise<void> {
    const ask = async (bytes: Buffer): Promise<void> => {
      this.asked++;
      const reply = await this.#peer.request('echo', this.dice.oneIn(10) ? [bytes] : bytes);
      same(Buffer.from(reply.bytes), bytes);
    };
    await Promise.all(Array.from({ length: 10 }, () => ask(this.#payload(256 * KiB))));
  }

  async publication(): Promise<void> {
    for (let count = 0; count < 50; count++)
      await this.#publisher.send(this.#payload(64 * KiB), { meta: this.published++ });
  }

  /** One that is new each time, from its beginning to its end. */
  async topic(): Promise<void> {
    const topic = `${this.name}/${this.dice.below(2 ** 32)}`;
    const subscription = await this.#peer.subscribe(topic);
    const publisher = await this.#peer.publisher(topic);
    const texts: string[] = [];
    await publisher.send(topic);
    await publisher.end();
    for await (const message of subscription) texts.push(message.text());
    same(texts, [topic]);
  }

  async app(): Promise<void> {
    const [app, input] = [await this.#peer.apps.start('Copy'), this.#payload(16 * KiB)];
    const output: Uint8Array[] = [];
    app.stdin.end(input);
    for await (const { bytes } of app.output()) output.push(bytes);
    same([Buffer.concat(output), await app.waitFor()], [input, 'SUCCESS']);
  }

  /** A further peer comes, and goes with things still open. A first connection is not retried, so it may fail. */
  async visit(): Promise<void> {
    const visitor = await join(this.url, { proxy: false }).catch((error) => {
      if (error.code !== 'CONNECTION_FAILED') throw error;
    });
    await visitor?.subscribe('nothing/*');
    await visitor?.respond(visitor.name, () => {});
    await visitor?.close();
  }

  async end(): Promise<void> {
    await this.#publisher.end();
  }

  async close(): Promise<void> {
    await this.#peer.close();
  }

  /** Mostly small. */
  #payload(most: number): Buffer {
    return this.dice.bytes(this.dice.below(this.dice.oneIn(10) ? most : KiB));
  }
}
