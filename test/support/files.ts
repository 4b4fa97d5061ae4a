import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { createHub, join } from '../../src/index.js';
import { closeLater, scratchFolder } from './cleanups.js';
import { sha256 } from './streams.js';

export async function setUp() {
  const top = scratchFolder();
  const [root, local] = [`${top}/root`, `${top}/local`];
  mkdirSync(local);
  const hub = closeLater(await createHub({ port: 0, files: root }));
  const peer = closeLater(await join(hub.url));
  return { top, root, local, hub, peer, files: peer.files };
}

export function save(path, contents) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, contents);
  return path;
}

export const hashOf = (path) => sha256(readFileSync(path));
export const partsIn = (folder) => readdirSync(folder).filter((name) => name.endsWith('.part'));
export const treeOf = (folder) =>
  readdirSync(folder, { recursive: true })
    .sort()
    .map((path) => [path, statSync(`${folder}/${path}`).isFile() && hashOf(`${folder}/${path}`)]);

/** Every path below the folder, without following links. */
export const namesIn = (folder) =>
  readdirSync(folder, { withFileTypes: true })
    .flatMap((entry) => [
      entry.name,
      ...(entry.isDirectory() ? namesIn(`${folder}/${entry.name}`) : []).map(
        (name) => `${entry.name}/${name}`,
      ),
    ])
    .sort();

/** For a test that holds for `put` and `get` alike: `copy(name)` takes `from/name` to `to/name`. */
export async function eachWay(verb) {
  const given = await setUp();
  const { root, local } = given;
  const [from, to] = verb === 'put' ? [local, root] : [root, local];
  const copy = (name, options = {}, { files } = given) =>
    verb === 'put'
      ? files.put(`${local}/${name}`, name, options)
      : files.get(name, `${local}/${name}`, options);
  return { ...given, from, to, copy };
}
