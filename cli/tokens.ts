// `token add`, `list` and `revoke`. They edit a tokens file in place, and keep its comments and layout.
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Command } from 'commander';
import type { Node } from 'jsonc-parser';
import { readText } from '../src/base/node/text-file.js';
import { type Confinement, MuxlineError, readTokens } from '../src/index.js';
import { invalidArgument, repeated } from './arguments.js';
import { messageOf, print, printJson, printNote } from './output.js';
import { newToken, rewrite } from './secret-files.js';
import { printTable } from './table.js';

const LISTS = {
  folder: ['folders', 'keep it to this folder', 'files'],
  topic: ['topics', 'to this topic, which may end in *', 'pubsub'],
  request: ['requests', 'to requests of this name', 'requests'],
  app: ['apps', 'to this app', 'apps'],
  tunnel: ['tunnels', 'to this tunnel', 'tunnels'],
} as const satisfies Record<string, readonly [keyof Confinement, help: string, scopeGroup: string]>;

type Flags = Partial<Record<keyof typeof LISTS | 'scope', string[]>> & {
  tokens: string;
  json?: boolean;
};

const STRING_OR_COMMENT = /"(?:[^"\\]|\\.)*"|\/\/.*|\/\*[\s\S]*?\*\//g;
const RELOAD = 'A running hub takes it up on muxline reload';

export function addTokenCommands(program: Command): void {
  const example = 'token add scanner --scope "files:*" --folder scans';
  const token = program
    .command('token')
    .description("add, list and revoke the tokens in a hub's file")
    .addHelpText('after', `\nExample:\n  muxline ${example}`);
  const onFile = (usage: string, description: string, words: string): Command =>
    token
      .command(usage)
      .description(description)
      .option('--tokens <file>', 'the file', 'tokens.json')
      .option('--json', 'print JSON')
      .addHelpText('after', `\nExample:\n  muxline ${words}`);

  const add = onFile('add <name>', 'make a token, print it, and store its hash', example)
    .requiredOption('--scope <scope>', 'what it may do, such as files:read, or * for all', repeated)
    .addHelpText('after', '\nEach flag but --tokens can be repeated.')
    .action((name: string, flags: Flags) => addToken(name.trim(), flags));
  for (const [flag, [, description]] of Object.entries(LISTS))
    add.option(`--${flag} <name>`, description, repeated);

  onFile('list', 'list the names, and what each may do', 'token list').action(
    async ({ tokens, json }: Flags) => {
      const all = (await read(tokens)).map((each) => ({
        ...each,
        token: undefined,
        hash: undefined,
      }));
      if (json) return printJson(all);
      const listsOf = (each: Confinement): string[] =>
        Object.values(LISTS).flatMap(([list]) =>
          each[list] ? `${list}: ${each[list].join(' ') || 'none'}` : [],
        );
      printTable(
        ['Name', 'Scopes', 'Kept to'],
        all.map((each) => [
          each.name,
          each.scopes.join(' '),
          listsOf(each).join('; ') || undefined,
        ]),
      );
    },
  );

  onFile('revoke <name>', 'remove a token', 'token revoke scanner').action(
    async (name: string, { tokens, json }: Flags) => {
      const others = (await read(tokens)).filter((each) => each.name !== name);
      await edit(tokens, (names) => {
        if (names.includes(name)) return names.indexOf(name);
        throw new MuxlineError('NOT_FOUND', `${tokens} has no token called "${name}"`);
      });
      if (json) printJson({ revoked: name });
      printNote(`Revoked ${name}. ${RELOAD}`);
      if (!others.some(({ scopes }) => scopes.some((scope) => /^(\*|hub:.*)$/.test(scope))))
        printNote(`Warning: no token that is left in ${tokens} has the scope hub:reload`);
    },
  );
}

function read(path: string): ReturnType<typeof readTokens> {
  if (!existsSync(path))
    throw invalidArgument(
      `There is no ${resolve(path)}. Go to the hub's folder, or pass --tokens FILE`,
    );
  return readTokens(path, { warn: (warning) => printNote(`Warning: ${warning}`), anyScope: true });
}

async function addToken(name: string, flags: Flags): Promise<void> {
  const { token, hash } = newToken();
  const lists = Object.entries(LISTS).map(([flag, [list]]) => [
    list,
    flags[flag as keyof typeof LISTS],
  ]);
  const scopes = flags.scope?.flatMap((each) => each.split(','));
  const entry = { name, hash, scopes, ...Object.fromEntries(lists) };
  await checkAsAHubWould(entry);
  checkLists(flags, scopes ?? []);
  if (existsSync(flags.tokens)) await read(flags.tokens);
  else
    printNote(
      `Making ${resolve(flags.tokens)}. Only a hub that is given this file takes the token`,
    );
  await edit(flags.tokens, (names) => {
    if (!names.includes(name)) return entry;
    throw invalidArgument(`${flags.tokens} has a token called "${name}". Revoke that first`);
  });
  if (flags.json) printJson({ name, token });
  else print(token);
  printNote(`It is shown only this once. ${RELOAD}`);
}

/** Says where the lists do less than they seem to. */
function checkLists(flags: Flags, scopes: string[]): void {
  const groups = scopes.map((scope) => scope.trim().toLowerCase().split(':')[0]);
  for (const [flag, [, , group]] of Object.entries(LISTS)) {
    const entries = flags[flag as keyof typeof LISTS];
    if (!entries) continue;
    if (groups.includes('*'))
      printNote(`Warning: --${flag} confines ${group}:*, and none of the other scopes in *`);
    else if (!groups.includes(group))
      throw invalidArgument(`--${flag} confines ${group}:*, and the token has no such scope`);
    for (const entry of entries) {
      if (entry.includes(','))
        printNote(`Warning: "${entry}" is one name. Repeat --${flag} for several`);
      if (flag === 'folder' && entry.startsWith('/'))
        printNote(`Warning: "${entry}" is sought under the hub's files folder`);
    }
  }
}

async function checkAsAHubWould(entry: object): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'muxline-'));
  const path = join(folder, 'token');
  try {
    writeFileSync(path, JSON.stringify([entry]));
    await readTokens(path);
  } catch (error) {
    throw invalidArgument(messageOf(error).replace(`In ${path}: `, ''));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** `change` gets the names in the file, and gives an entry to add, or the place of one to remove. */
async function edit(path: string, change: (names: string[]) => object | number): Promise<void> {
  const { getNodeValue, parseTree } = await import('jsonc-parser');
  rewrite(path, () => {
    const text = existsSync(path) ? readText(path) : '[]\n';
    const list = parseTree(text, [], { allowTrailingComma: true }) as Node;
    const entries = list.children ?? [];
    const nameOf = (entry: Node): string =>
      String(
        Object.entries(getNodeValue(entry)).find(
          ([key]) => key.trim().toLowerCase() === 'name',
        )?.[1],
      ).trim();
    const wanted = change(entries.map(nameOf));
    // The package's own edits would move or drop the comments beside an entry.
    const withoutComments = text.replace(STRING_OR_COMMENT, (found) =>
      found[0] === '"' ? found : ' '.repeat(found.length),
    );
    const commaAfter = (end: number): number =>
      /^\s*,/.exec(withoutComments.slice(end))?.[0].length ?? 0;
    const entry = entries.at(typeof wanted === 'number' ? wanted : -1);
    const end = entry ? entry.offset + entry.length : list.offset + 1;
    if (typeof wanted === 'number') {
      const comma = commaAfter(end);
      const before = text
        .slice(0, entry?.offset)
        .replace(/\r?\n[ \t]*$/, (space) => (/^,?\r?\n/.test(text.slice(end)) ? '' : space));
      // The last entry leaves no comma behind that strict JSON would refuse.
      const previous =
        comma === 0 && wanted > 0 ? withoutComments.lastIndexOf(',', entry?.offset) : -1;
      const kept = previous < 0 ? before : before.slice(0, previous) + before.slice(previous + 1);
      return kept + text.slice(end, end + Math.max(0, comma - 1)) + text.slice(end + comma);
    }
    const close = list.offset + list.length - 1;
    const lineEnd = text.includes('\r\n') ? '\r\n' : '\n';
    const head =
      text.slice(0, end) +
      (entry && commaAfter(end) === 0 ? ',' : '') +
      text.slice(end, close).trimEnd();
    return `${head}${lineEnd}  ${JSON.stringify(wanted)}${lineEnd}${text.slice(close)}`;
  });
}
