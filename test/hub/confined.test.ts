// A token's lists, on one hub and, under the project `nats`, across three.
import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { connect, createHub, forwardPort, join } from '../../src/index.js';
import { keepsAll } from '../../src/transport/node/grants.js';
import { closeLater, scratchFolder } from '../support/cleanups.js';
import { namesIn } from '../support/files.js';
import { group, startHub, texts } from '../support/hubs.js';
import { folderOf } from '../support/projects.js';
import { expectError, expectFailure, until } from '../support/streams.js';

/** In a group, the two are on different hubs, and `there` leads from the confined one's to the other's. */
async function confinedTo(lists, options = {}) {
  const tokens = [{ name: 'kept', token: 'kept-token', scopes: ['*'], ...lists }];
  const { hub, peer } = await startHub({ token: 'free-token', tokens, ...options });
  const free = await peer('free', { token: 'free-token' });
  return {
    hub,
    free,
    kept: await peer('kept', { token: 'kept-token' }),
    there: group.servers ? 'a/' : '',
  };
}

const forbidden = (outcome) => expectFailure(outcome, 'FORBIDDEN');

async function withFolders() {
  const files = folderOf({
    'lab/scans/a': 'ours',
    'lab/scans-2/b': 'theirs',
    'lab/secret': 'theirs',
    'other/c': 'theirs',
  });
  symlinkSync('../secret', `${files}/lab/scans/link`);
  symlinkSync('../../other', `${files}/lab/scans/door`);
  symlinkSync('a', `${files}/lab/scans/own`);
  const { kept, there } = await confinedTo({ folders: ['/lab/scans/', 'new'] }, { files });
  return { root: files, files: kept.files, at: (path) => there + path };
}

test('a file that is put to its own missing folder goes into it', async () => {
  const { root, files, at } = await withFolders();
  await files.put(`${folderOf({ f: 'f' })}/f`, at('new'));
  expect(namesIn(`${root}/new`)).toEqual(['f']);
});

test('a misspelt list is refused, and a note is not', async () => {
  const hubWith = (more) =>
    createHub({ port: 0, tokens: [{ name: 'n', token: 't', scopes: [], ...more }] });
  await expectFailure(hubWith({ folder: ['a'] }), 'INVALID_ARGUMENT', 'Did you mean "folders"');
  await (await hubWith({ app: 'the viewer', tags: ['a'] })).close();
});

test('a wildcard that may not hear a topic is not among its subscribers', async () => {
  const { free, kept } = await confinedTo({ topics: ['lab/*'] });
  await kept.subscribe('*');
  await free.publisher('lab/a', { waitForSubscribers: 1 });
  await expectFailure(
    free.publisher('secret', { waitForSubscribers: 1, timeoutMs: 100 }),
    'TIMEOUT',
  );
});

test('in its folders a token does everything', async () => {
  const { root, files, at } = await withFolders();
  await files.put(Buffer.from('more'), at('lab/scans/d/e'));
  await files.put(`${folderOf({ 'new/f': 'f' })}/new`, at(''));
  await files.move(at('lab/scans/d/e'), at('new/e'));
  await files.remove(at('lab/scans/d'));
  expect(await text(files.read(at('lab/scans/own')))).toBe('ours');
  expect(await files.stat(at('lab/scans'))).toMatchObject({ type: 'folder' });
  expect(namesIn(`${root}/new`)).toEqual(['e', 'f']);
});

test.each([
  'lab/secret',
  'lab/scans-2/b',
  'lab/scans/../secret',
  'lab/scans/link',
  'lab/scans/door/c',
  'other/missing',
  './/other/c',
])('nothing reads, writes or moves %s', async (path) => {
  const { root, files, at } = await withFolders();
  await forbidden(text(files.read(at(path))));
  await forbidden(files.get(at(path), `${scratchFolder()}/x`));
  await forbidden(files.stat(at(path)));
  await forbidden(files.put(Buffer.from('x'), at(path)));
  await forbidden(files.put(`${root}/lab/scans/a`, at(path)));
  await forbidden(files.makeFolder(at(`${path}/d`)));
  await forbidden(files.move(at(path), at('new/x')));
  await forbidden(files.move(at('lab/scans/a'), at(path)));
  if (path !== 'lab/scans/link') await forbidden(files.remove(at(path)));
  for (const theirs of ['lab/secret', 'other/c'])
    expect(readFileSync(`${root}/${theirs}`, 'utf8')).toBe('theirs');
});

test('listings, patterns and folders show only its own, and the way there', async () => {
  const { root, files, at } = await withFolders();
  const listed = await files.list(at(''), { recursive: true });
  expect(listed.map(({ name, type }) => `${name} ${type}`)).toEqual([
    'lab folder',
    'lab/scans folder',
    'lab/scans/a file',
    'lab/scans/door other',
    'lab/scans/link other',
    'lab/scans/own file',
  ]);
  const local = scratchFolder();
  await files.getAll([at('*/*')], `${local}/`);
  expect(namesIn(local)).toEqual(['scans', 'scans/a', 'scans/own']);
  for (const path of ['', 'lab']) await forbidden(files.get(at(path), `${scratchFolder()}/x`));
  for (const path of ['lab', 'lab/scans'])
    await forbidden(files.remove(at(path), { recursive: true }));
  mkdirSync(`${local}/lab`);
  await forbidden(files.put(`${local}/lab`, at(''), { delete: true }));
  await forbidden(
    files.put(`${folderOf({ 'scans/link': 'x', 'scans/door/c': 'x' })}/scans`, at('lab/')),
  );
  for (const theirs of ['lab/secret', 'other/c'])
    expect(readFileSync(`${root}/${theirs}`, 'utf8')).toBe('theirs');
});

test('a wildcard hears only its topics, retained or live', async () => {
  const { free, kept } = await confinedTo({ topics: ['lab/*', 'news'] });
  for (const topic of ['secret', 'lab/old', 'newsroom'])
    await free.publish(topic, topic, { retain: true });
  const all = await kept.subscribe('*');
  for (const topic of ['secret', 'newsroom', 'news']) await free.publish(topic, topic);
  await kept.publish('lab/own', 'lab/own');
  expect(await texts(all, 3)).toEqual(['lab/old', 'news', 'lab/own']);
  for (const act of ['subscribe', 'publish', 'publisher']) await forbidden(kept[act]('secret'));
  await kept.bus.send({ still: 'by its scope' });
});

test('requests are sent and answered by its names alone', async () => {
  const { free, kept } = await confinedTo({ requests: ['lab.*'] });
  for (const name of ['lab.echo', 'secret']) await free.respond(name, () => name);
  expect((await kept.request('lab.echo')).text()).toBe('lab.echo');
  await expectFailure(kept.request('secret'), 'FORBIDDEN', 'Its requests are: lab.*');
  await forbidden(kept.respond('secret', () => ''));
  await forbidden(kept.respond('secret2', () => '', { exclusive: true }));
});

test('other apps are not listed, told of, or reached by name or id', async () => {
  const apps = ['Ours', 'Theirs'].map((name) => ({ name, command: ['cat'] }));
  const { hub, free, kept, there } = await confinedTo({ apps: ['ours'] }, { apps });
  const on = { hub: there ? 'a' : undefined };
  const events = await kept.apps.events(on);
  const theirs = await free.apps.start('Theirs');
  const ours = await kept.apps.start(`${there}OURS`);
  expect((await events.next()).value.name).toBe('Ours');
  for (const list of [
    kept.apps.list(on),
    kept.apps.running(there || undefined),
    kept.apps.connectAll(there || undefined),
  ])
    expect(await list).toMatchObject([{ name: 'Ours' }]);
  for (const act of ['start', 'connect', 'running', 'ended'])
    await forbidden(kept.apps[act](`${there}Theirs`));
  await forbidden(kept.apps.connect(theirs.id, on));
  const meta = { id: theirs.id, ...on };
  for (const name of ['kill', 'stdin', 'result', 'status'])
    await forbidden(kept.dispatcher.sendString(`muxline/apps/${name}`, '', { meta }));
  expect(
    (await once(kept.dispatcher.openStream('muxline/apps/output', { meta }), 'error'))[0].code,
  ).toBe('FORBIDDEN');
  await expectError(
    (await connect(hub.url, { token: 'kept-token', meta: { name: 'Theirs', attach: {} } })).closed,
    'FORBIDDEN',
  );
  for (const app of [ours, theirs]) await app.kill().then(() => app.waitFor());
  expect(await kept.apps.ended(there || undefined)).toMatchObject([{ name: 'Ours' }]);
});

test('tunnels are exposed, listed and opened by its names alone', async () => {
  const { free, kept, there } = await confinedTo({ tunnels: ['lab-*'] });
  for (const name of ['lab-ssh', 'secret'])
    await free.tunnels.expose(name, (stream) => void stream.end(name).resume());
  expect(await kept.tunnels.list()).toMatchObject([{ name: 'lab-ssh' }]);
  expect(await text(kept.tunnels.open(`${there}lab-ssh`).end())).toBe('lab-ssh');
  await forbidden(text(kept.tunnels.open(`${there}secret`)));
  await forbidden(
    text(
      kept.dispatcher.openStream('muxline/tunnels/open', {
        meta: { hub: there.slice(0, 1), meta: 'secret' },
      }),
    ),
  );
  await forbidden(kept.tunnels.expose('other', () => {}));
  await forbidden(forwardPort(kept, 0, `${there}secret`));
});

test("authenticate can confine, and does not lift a token's lists by leaving them out", async () => {
  const authenticate = ({ grant }) => ({ name: grant.name, scopes: ['*'], requests: ['a'] });
  const { kept } = await confinedTo({ topics: [] }, { authenticate });
  await forbidden(kept.publish('t'));
  await forbidden(kept.request('b'));
});

test.each([
  { folders: ['../x'] },
  { folders: ['scans/*'] },
  { folders: [''] },
  { folders: ['.'] },
  { topics: ['a*b'] },
  { apps: 'A' },
  { tunnels: null },
])('%j is refused', (lists) =>
  expectFailure(
    createHub({ port: 0, tokens: [{ name: 'n', token: 't', scopes: [], ...lists }] }),
    'INVALID_ARGUMENT',
    'must be a list',
  ),
);

test.each([
  [{ scopes: ['files:read'] }, { scopes: ['files:*'] }, true],
  [{ scopes: ['files:*'] }, { scopes: ['files:read', 'files:write'] }, false],
  [{ folders: ['a/b'] }, { folders: ['a'] }, true],
  [{ folders: ['a'] }, { folders: ['a/b'] }, false],
  [{}, { folders: ['a'] }, false],
  [{ topics: ['ab*'] }, { topics: ['a*'] }, true],
  [{ topics: ['a*'] }, { topics: ['a'] }, false],
  [{}, { topics: ['*'] }, true],
])('all of %j is kept by %j: %s', (earlier, next, kept) => {
  expect(keepsAll({ scopes: ['*'], ...next }, { scopes: ['*'], ...earlier })).toBe(kept);
});

test("a watcher sees only the transfers that it may read, and tokens only with the hub's log", async () => {
  const watcher = (name, scopes, more = {}) => ({
    name,
    token: `${name}-token`,
    scopes: ['control:watch', ...scopes],
    ...more,
  });
  const tokens = [
    watcher('all', ['*']),
    watcher('bare', []),
    watcher('other', ['files:read'], { folders: ['b'] }),
  ];
  const hub = closeLater(await createHub({ port: 0, tokens, files: scratchFolder() }));
  const [all, bare, other] = await Promise.all(
    tokens.map(async ({ name, token }) => closeLater(await join(hub.url, { name, token }))),
  );
  const seenBy = async ({ control }) => (await control.activity({ match: 'all' })).peers[0];
  const source = new PassThrough();
  const upload = all.files.put(source, 'a/scan');
  source.write(Buffer.alloc(5e6));
  const transfers = [
    {
      direction: 'upload',
      path: 'a/scan',
      bytes: expect.toSatisfy((bytes) => bytes > 1e6 && bytes <= 5e6),
    },
  ];
  await until(async () =>
    expect(await seenBy(all)).toMatchObject({ token: 'all', address: '127.0.0.1', transfers }),
  );
  for (const peer of [bare, other])
    expect(JSON.stringify(await seenBy(peer))).not.toMatch(/token|address|transfers/);
  source.end();
  await upload;
  await until(async () => expect((await seenBy(all)).transfers).toBeUndefined());
});
