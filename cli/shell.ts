// A prompt whose lines go to the peers that are chosen with @, or run here as JavaScript.
import { readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Peer } from '../src/index.js';
import { createEvaluator } from '../src/index.js';
import { messageOf, plain, print, printError } from './output.js';
import { otherPeers, sendCommand } from './peers.js';

const HELP =
  '@? lists the peers. @name, @prefix* and @* send what follows there, and @ runs it here.';
const MORE_HELP = `${HELP}
@name: TEXT sends that text alone there, and @: TEXT runs it here.
Here, a line is JavaScript, with peer and await at hand. Tab completes names. exit or Ctrl+D leaves.`;
const HISTORY_LINES = 500;
/** At the end of the input, how long an answer that is still owed is waited for. */
const LAST_ANSWER_MS = 1000;

export async function runShell(peer: Peer): Promise<void> {
  const terminal = Boolean(process.stdin.isTTY && process.stdout.isTTY);
  const globals = { peer, console };
  const evaluate = createEvaluator(globals);
  let target: string | undefined;
  let owed = 0;
  let answered = (): void => {};
  let prompting = false;

  /** Above the line that is being typed. */
  const show = (label: string, text: string): void => {
    if (prompting) process.stdout.write('\r\x1b[K');
    for (const line of text.split('\n')) print(plain(label + line));
    if (prompting) lines.prompt(true);
  };
  const send = async (to: string, text: string): Promise<void> => {
    const reached = await sendCommand(peer, text, to === '*' ? undefined : to);
    owed += reached;
  };
  const noteFailure = (meta: unknown): void => {
    if (Object(meta).failed === true && !terminal) process.exitCode = 1;
  };
  const runHere = (text: string): Promise<void> =>
    evaluate({
      text: () => text,
      reply: (answer, { meta }) => {
        show('', answer);
        noteFailure(meta);
      },
    });
  const aimAt = async (address: string): Promise<void> => {
    target = address || undefined;
    // A name may have spaces, but this is more likely a command without its colon.
    if (
      !/\s/.test(address) ||
      (await otherPeers(peer)).some(({ name }) => name.startsWith(address.replace(/\*$/, '')))
    )
      return;
    throw new Error(`No peer is called "${address}". For one command, write @name: text`);
  };
  const take = async (line: string): Promise<void> => {
    const [, address, text] = /^@([^:]*)(?::(.*))?$/s.exec(line) ?? [];
    if (address === '?') for (const { name } of await otherPeers(peer)) show('', name);
    else if (text !== undefined)
      await (address?.trim() ? send(address.trim(), text) : runHere(text));
    else if (address !== undefined) await aimAt(address.trim());
    else if (target !== undefined) await send(target, line);
    else if (line === 'help') show('', MORE_HELP);
    else await runHere(line);
  };

  // A promise that a line leaves behind is no reason to end the shell.
  process.on('unhandledRejection', (error) => {
    printError(messageOf(error));
    noteFailure({ failed: true });
  });
  await peer.control.onReply((reply) => {
    show(`${reply.from.name}: `, reply.text());
    noteFailure(reply.meta);
    owed--;
    answered();
  });
  const lines = createInterface({
    input: process.stdin,
    output: terminal ? process.stdout : undefined,
    terminal,
    history: terminal ? loadHistory() : [],
    historySize: HISTORY_LINES,
    completer: (line: string, done: (error: null, result: [string[], string]) => void) =>
      void completionsOf(line, peer, target === undefined ? globals : undefined).then((result) =>
        done(null, result),
      ),
  });
  const prompt = (): void => {
    lines.setPrompt(`${target === undefined ? '' : `@${plain(target)}`}> `);
    prompting = terminal;
    if (terminal) lines.prompt();
  };
  if (terminal) {
    lines.on('history', saveHistory).on('SIGINT', () => {
      if (lines.line === '') lines.close();
      else for (const name of ['e', 'u']) lines.write(null, { ctrl: true, name });
    });
    print(`${HELP} help says more.`);
  }
  void peer.closed.then(() => lines.close());
  prompt();
  for await (const line of lines) {
    prompting = false;
    if (target === undefined && /^\s*\.?exit\s*$/.test(line)) break;
    if (line.trim() !== '') {
      await take(line.trim()).catch((error: Error) => {
        printError(error.message);
        if (!terminal) process.exitCode = 1;
      });
    }
    prompt();
  }
  prompting = false;
  lines.close();
  process.stdin.destroy();
  if (terminal) print('');
  for (let came = true; came && owed > 0 && !terminal; ) {
    came = await new Promise((resolve) => {
      const timer = setTimeout(resolve, LAST_ANSWER_MS, false);
      answered = () => {
        clearTimeout(timer);
        resolve(true);
      };
    });
  }
  const error = !peer.dispatcher.connected && (await Promise.race([peer.closed, undefined]));
  if (error) throw error;
}

/** Peers after an @, and otherwise the variables and properties of JavaScript that is to run here. */
async function completionsOf(
  line: string,
  peer: Peer,
  globals: object | undefined,
): Promise<[string[], string]> {
  const starting = (all: string[], typed: string): [string[], string] => [
    [...new Set(all)].filter((each) => each.startsWith(typed)).sort(),
    typed,
  ];
  if (/^@[^:]*$/.test(line)) {
    const others = await otherPeers(peer).catch(() => []);
    return starting(
      others.map(({ name }) => `@${plain(name)}`),
      line,
    );
  }
  if (!globals) return [[], ''];
  const path = (/[\w$.]*$/.exec(line)?.[0] ?? '').split('.');
  const typed = path.pop() as string;
  const names = path.length === 0 && line === typed ? ['help', 'exit'] : [];
  let holder = path.reduce(
    (outer, name) => Object.getOwnPropertyDescriptor(Object(outer), name)?.value,
    globals,
  );
  for (; holder && holder !== Object.prototype; holder = Object.getPrototypeOf(holder))
    names.push(...Object.getOwnPropertyNames(holder).filter((name) => name !== 'constructor'));
  return starting(names, typed);
}

function historyPath(): string {
  return process.env.MUXLINE_HISTORY ?? join(homedir(), '.muxline_history');
}

/** Newest first, as readline has it. The file has the newest last. */
function loadHistory(): string[] {
  try {
    return readFileSync(historyPath(), 'utf8')
      .split(/\r?\n/)
      .filter(Boolean)
      .reverse()
      .slice(0, HISTORY_LINES);
  } catch {
    return [];
  }
}

function saveHistory(history: string[]): void {
  try {
    writeFileSync(historyPath(), `${history.toReversed().join('\n')}\n`, { mode: 0o600 });
  } catch {
    // A home that cannot be written to costs the history, and no more.
  }
}
