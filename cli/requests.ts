import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import type { Message } from '../src/index.js';
import { jsonValue, seconds, wholeNumber } from './arguments.js';
import { hubCommand, withPeer, withRetry } from './connection.js';
import { wholeOrStream } from './input.js';
import { messageJson, printBytes, printNote } from './output.js';
import { commandResponder } from './run-command.js';

interface RequestFlags {
  to?: string;
  wait?: boolean;
  timeout?: number;
  meta?: unknown;
  stream?: boolean;
  json?: boolean;
}

export function addRequestCommands(program: Command): void {
  hubCommand(
    program,
    'request <name> [text]',
    'send a request and print its replies; without text, stdin is the request',
    'request greet you',
  )
    .option('--to <peer>', "the responder's name, which may end in *")
    .option('--wait', 'wait for a responder to appear')
    .option('--timeout <seconds>', 'for each reply (default: 60)', seconds(1))
    .option('--meta <json>', 'send this beside the request', jsonValue)
    .option('--stream', 'send stdin as it comes, however little there is')
    .option('--json', 'print each reply as a line of JSON')
    .action((name: string, text: string | undefined, flags: RequestFlags, command: Command) =>
      withPeer(command, async (peer) => {
        const { to, wait, meta, timeout: timeoutMs } = flags;
        const payload = await payloadOf(text, flags);
        try {
          await printReplies(peer.requestMany(name, payload, { to, wait, meta, timeoutMs }), flags);
        } finally {
          process.stdin.destroy();
        }
      }),
    );

  withRetry(
    hubCommand(
      program,
      'respond <name> <command...>',
      'answer each request by running a command: the request is its stdin, and its stdout the reply',
      'respond shout -- tr a-z A-Z',
    ),
  )
    .option('--concurrency <count>', 'how many run at once', wholeNumber(1, 65_536), 1)
    .option('--stream', 'send the output as it comes, however little there is')
    .action(
      async (
        name: string,
        words: string[],
        flags: { concurrency: number; stream?: boolean },
        command: Command,
      ) => {
        const handler = commandResponder(words, flags.stream);
        await withPeer(
          command,
          async (peer) => {
            const responder = await peer.respond(name, handler, { concurrency: flags.concurrency });
            printNote(`Responding to ${name}`);
            const error = await responder.closed;
            if (error) throw error;
          },
          { longLived: true },
        );
      },
    );
}

async function payloadOf(text: string | undefined, { stream }: RequestFlags) {
  if (text !== undefined && text !== '-') return text;
  if (text === undefined && process.stdin.isTTY && !stream) return '';
  return stream ? process.stdin : wholeOrStream(process.stdin);
}

/** One reply goes out as it is, so that it may be binary. Several are each given a line end. */
async function printReplies(
  replies: AsyncIterable<Message>,
  { json }: RequestFlags,
): Promise<void> {
  let count = 0;
  let open = false;
  for await (const reply of replies) {
    if (json) {
      await printBytes(
        messageJson(reply, reply.isStream ? await buffer(reply.stream) : reply.bytes),
      );
      continue;
    }
    if (count++ === 1 && open) await printBytes('\n');
    open = true;
    for await (const chunk of reply.isStream ? reply.stream : [reply.bytes]) {
      await printBytes(chunk);
      open = chunk.at(-1) !== 0x0a;
    }
    if (open && (count > 1 || process.stdout.isTTY)) {
      await printBytes('\n');
      open = false;
    }
  }
}
