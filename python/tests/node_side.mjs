// The other end of the tests: a hub with a Node peer, or a plain server. It ends with its input.
import { createHash } from 'node:crypto';
import { Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { certificates } from '../../dist/bench/rig/certificates.js';
import { BaseReader } from '../../dist/src/data/index.js';
import * as muxline from '../../dist/src/index.js';

const { plain, secure, dataRoot, ...options } = JSON.parse(process.argv[2]);
const { ca, ...tls } = secure ? await certificates() : {};
Object.assign(options, { logLevel: 'off' }, secure && { tls });

async function digestOf(chunks) {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}

function onClient(dispatcher, { meta }) {
  const digests = [];
  dispatcher.setHandler('digest', () => {
    const hash = createHash('sha256');
    return new Writable({
      write: (chunk, _encoding, done) => done(void hash.update(chunk)),
      final: (done) => done(void digests.push(hash.digest('hex'))),
    });
  });
  dispatcher.setHandler('stalled', () => new Writable({ write: () => {} }));
  dispatcher.setHandler(
    'echo',
    muxline.bytesCollectorGenerator((bytes, incoming) => {
      void dispatcher.sendBytes('echoed', bytes, { meta: incoming.meta });
    }),
  );
  dispatcher.setDuplexHandler('shout', async (stream) => {
    stream.end((await text(stream)).toUpperCase());
  });
  dispatcher.handle('digests', () => digests);
  dispatcher.handle('meta', () => meta);
  dispatcher.handle('same', (args) => args);
  dispatcher.handle('never', () => new Promise(() => {}));
  dispatcher.handle('missing', () => {
    throw new muxline.MuxlineError('NOT_FOUND', 'no such scan');
  });
  const outcome = (work) =>
    work.then(
      (value) => ({ value }),
      ({ code, message }) => ({ code, message }),
    );
  dispatcher.handle('call', ([name, args]) => outcome(dispatcher.call(name, args)));
  dispatcher.handle('duplex', (name) => outcome(text(dispatcher.openStream(name).end('hello'))));
  dispatcher.handle('stream', ({ name, megabytes, fail }) => {
    async function* chunks() {
      for (let n = 0; n < megabytes; n++) yield Buffer.alloc(2 ** 20, n);
      if (fail) throw new Error('the source broke');
    }
    return outcome(dispatcher.sendStream(name, chunks()));
  });
  if (meta === 'greet me') void dispatcher.sendString('greeting', 'early');
}

class Reader extends BaseReader {
  findSubjects() {
    return ['007'];
  }

  defineKinds() {
    const mesh = { points: Float32Array.of(1, 2.5, 3), ids: Uint8Array.of(7), $: Number.NaN };
    return { mesh: { load: () => mesh }, note: { load: ({ file }) => file('note.txt') } };
  }
}

async function startHub() {
  const reader = dataRoot && new Reader({ dataRoot });
  const hub = await muxline.createHub({ ...options, reader });
  const peer = await hub.join({ name: 'node' });
  await peer.respond('greet', (request) => ({
    payload: `hello ${request.text()}`,
    meta: { from: request.from.name, meta: request.meta },
  }));
  await peer.respond('echo', (request) => (request.isStream ? request.stream : request.bytes));
  await peer.respond('silent', () => new Promise(() => {}));
  await peer.respond('count', async function* (request) {
    for (let n = 0; n < 3; n++) yield String(n);
    yield Readable.from(['a ', 'stream']);
    if (request.meta === 'fail') throw new Error('out of numbers');
  });
  await peer.handle('add', ({ a, b }) => a + b);
  await peer.handle('ask', async ({ name, size = 0, stream, timeoutMs }) => {
    const [bytes, replies] = [Buffer.alloc(size, 'x'), []];
    const payload = stream ? Readable.from([bytes]) : bytes;
    try {
      for await (const reply of peer.requestMany(name, payload, { timeoutMs }))
        replies.push({ digest: await digestOf(reply.stream), meta: reply.meta });
    } catch ({ code, message }) {
      replies.push({ code, message });
    }
    return replies;
  });
  await peer.handle('publish', async ({ topic, count, size, pauseMs }) => {
    const publisher = await peer.publisher(topic);
    for (let n = 0; n < count; n++) {
      await publisher.send(String(n).padEnd(size), { meta: n });
      if (pauseMs) await sleep(pauseMs);
    }
    await publisher.end();
  });
  await peer.handle('subscribe', async (topic) => {
    const texts = [];
    try {
      for await (const message of await peer.subscribe(topic)) texts.push(message.text().trim());
    } catch ({ code }) {
      texts.push(code);
    }
    return texts;
  });
  await peer.control.onCommand(muxline.createEvaluator({}));
  return hub;
}

const server = await (plain ? muxline.listen(options, onClient) : startHub());
console.log(JSON.stringify({ port: server.port, ca, cert: tls.cert }));
process.stdin.resume().on('end', () => server.close({ timeoutMs: 2000 }).then(process.exit));
