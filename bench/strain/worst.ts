// The most that one admitted peer can ask for without breaking the protocol. A refusal is a fair answer to any of it.
import { rmSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { join, type Peer } from '../../src/index.js';
import { fillFolder, objects, post, type Scene, times } from './operations.js';

const MOST = 16_384;
const MiB = 1024 * 1024;

const refused = (): undefined => undefined;
const attempts = (count: number, make: (n: number) => Promise<unknown>) =>
  times(count, (n) => make(n).catch(refused));

async function withRetained(
  peer: Peer,
  count: number,
  work: () => Promise<unknown>,
): Promise<void> {
  const retain = async (text: string): Promise<void> => {
    for (let from = 0; from < count; from += 10_000)
      await times(10_000, (n) => peer.publish(`kept/${from + n}/x`, text, { retain: true }));
  };
  await retain('x');
  await work();
  await retain('');
}

/** It leaves without undoing anything, and no session waits for it. */
async function visit(url: string, work: (visitor: Peer) => Promise<unknown>): Promise<void> {
  const visitor = await join(url, { proxy: false, resume: false });
  await work(visitor);
  visitor.dispatcher.destroy();
}

/** Publishes single messages that nobody waits for, for two seconds. */
async function trickle(peer: Peer, topic: string, bytes = 1): Promise<void> {
  for (const end = performance.now() + 2000; performance.now() < end; await sleep(1))
    peer.publish(topic, Buffer.alloc(bytes)).catch(refused);
}

export const WORST: Record<string, (scene: Scene) => Promise<unknown>> = {
  '10,000 retained topics, subscribed to 200 times': ({ peer, url }) =>
    withRetained(peer, 10_000, () =>
      visit(url, (visitor) => attempts(200, () => visitor.subscribe('*')).then(() => sleep(3000))),
    ),
  '120,000 retained topics, and 2,000 patterns without a whole word': ({ peer, url }) =>
    withRetained(peer, 120_000, () =>
      visit(url, (visitor) =>
        Promise.race([attempts(2000, (n) => visitor.subscribe(`*z${n}*`)), sleep(3000)]),
      ),
    ),
  '16,384 subscriptions to one topic, never read': ({ url }) =>
    visit(url, async (visitor) => {
      await attempts(MOST, () => visitor.subscribe('flood', { bufferBytes: 1 }));
      await trickle(visitor, 'flood');
    }),
  "The same with 'latest', and messages of 1 MB": ({ url }) =>
    visit(url, async (visitor) => {
      await attempts(MOST, () =>
        visitor.subscribe('flood', { overflow: 'latest', bufferBytes: 1 }),
      );
      await trickle(visitor, 'flood', 1e6);
    }),
  '300,000 single publications for a subscription that is never read': ({ url }) =>
    visit(url, async (visitor) => {
      await visitor.subscribe('held', { bufferBytes: 1 });
      for (let sent = 0; sent < 300_000; sent += 5000) {
        void attempts(5000, () => visitor.publish('held', 'x'));
        await sleep(50);
      }
    }),
  '16,384 patterns of 100 wildcards that nearly match': ({ url }) =>
    visit(url, async (visitor) => {
      const pattern = (n: number) =>
        `${'*a'.repeat(85)}*${[...n.toString(2).padStart(14, '0')].join('*')}*`;
      await attempts(MOST, (n) => visitor.subscribe(pattern(n)));
      await trickle(visitor, `${'a'.repeat(240)}01`);
    }),
  '16,384 publishers and subscriptions of one topic, dropped': ({ url }) =>
    visit(url, (visitor) =>
      attempts(MOST, () => visitor.publisher('one').then(() => visitor.subscribe('one'))),
    ),
  '16,384 busy responders and 4,096 large requests, dropped': ({ url }) =>
    visit(url, async (visitor) => {
      const meta = 'é'.repeat(16_000);
      await attempts(MOST, () =>
        visitor.respond('busy', () => new Promise(refused), { concurrency: 1 }),
      );
      void attempts(4096, () =>
        visitor.request('busy', Buffer.alloc(14_000), { meta, to: 'x*', wait: true }),
      );
      await attempts(20, (n) => visitor.control.rename(`name${n}`));
    }),
  '200,000 messages that no handler takes': ({ peer }) =>
    attempts(200_000, () => peer.dispatcher.sendString('none', '')),
  '2,000 open streams with metas of 20,000 objects': ({ url }) =>
    visit(url, async ({ dispatcher }) => {
      const meta = JSON.parse(objects(60_000));
      await times(
        2000,
        () =>
          void dispatcher
            .openStream('muxline/files/push', { meta: { ...meta, path: '' } })
            .on('error', refused),
      );
      await sleep(5000);
    }),
  'JSON of 16 MB posted in each form, and read back 100 times': async ({ peer, url }) => {
    const form = new FormData();
    form.set('message', objects(16e6));
    const deep = `{"a":${'['.repeat(8e6)}${']'.repeat(8e6)}}`;
    for (const body of [
      deep,
      form,
      new URLSearchParams({ message: objects(16e6) }),
      `{"a":"${'é\\"'.repeat(4e6)}"}`,
    ])
      await post(url, body);
    await attempts(100, () => peer.bus.lastText().then(refused));
    await peer.bus.send({});
  },
  '2,000 listings of 5,000 files at once': async ({ url, files }) => {
    fillFolder(`${files}/wide`, 5000);
    await visit(url, (visitor) =>
      Promise.race([attempts(2000, () => visitor.files.list('wide')), sleep(4000)]),
    );
    rmSync(`${files}/wide`, { recursive: true });
  },
  'The longest patterns, on the longest names': async ({ url, files }) => {
    fillFolder(`${files}/long`, 300, (n) => String(n).padStart(255, 'a'));
    const exclude = Array.from({ length: 32 }, () => `${'*a'.repeat(125)}b`);
    await visit(url, (visitor) =>
      Promise.race([
        attempts(100, () => visitor.files.get('long', `${files}-none`, { exclude, dryRun: true })),
        sleep(4000),
      ]),
    );
    rmSync(`${files}/long`, { recursive: true });
  },
  '500 downloads that stop half way, and 500 uploads': async ({ url, files }) => {
    writeFileSync(`${files}/large`, Buffer.alloc(32 * MiB));
    async function* stalls(): AsyncGenerator<Buffer> {
      yield Buffer.alloc(2 * MiB);
      await new Promise(refused);
    }
    await visit(url, async (visitor) => {
      void attempts(500, async () => {
        const chunks = visitor.files.read('large').on('error', refused)[Symbol.asyncIterator]();
        for (let bytes = 0; bytes < 2 * MiB; ) bytes += (await chunks.next()).value.length;
      });
      void attempts(500, (n) => visitor.files.put(stalls(), `stalled/${n}`));
      await sleep(6000);
    });
    await sleep(1000);
    for (const name of ['large', 'stalled'])
      rmSync(`${files}/${name}`, { recursive: true, force: true });
  },
  '300 apps at once': ({ peer }) =>
    attempts(300, async () => (await peer.apps.start('Talk', { args: ['1000000'] })).waitFor()),
};
