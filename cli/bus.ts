import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { decodeText } from '../src/base/node/text-file.js';
import { MuxlineError } from '../src/index.js';
import { invalidArgument, wholeNumber } from './arguments.js';
import { hubCommand, withPeer } from './connection.js';
import { plainJson, print, printBytes, printNote } from './output.js';

export function addBusCommands(program: Command): void {
  const bus = program
    .command('bus')
    .description('send and watch JSON messages on the bus')
    .addHelpText('after', `\nExample:\n  muxline bus send '{"type": "subject", "subject": 7}'`);

  hubCommand(
    bus,
    'send [json]',
    'send a JSON object to everyone; without one, stdin is it',
    `bus send '{"subject": 7}'`,
  ).action(async (json: string | undefined, _flags, command: Command) => {
    const text = json === undefined || json === '-' ? await readStdin() : json;
    await withPeer(command, async (peer) => {
      if (!(await peer.bus.send(text)))
        throw new MuxlineError('CANCELED', 'The bus is paused, and has discarded it');
    });
  });

  hubCommand(bus, 'watch', 'print each message as a line of JSON', 'bus watch -c 1')
    .option('-c, --count <count>', 'stop after this many', wholeNumber(1, Number.MAX_SAFE_INTEGER))
    .option('--json', 'changes nothing, since it prints JSON anyway')
    .action(({ count }: { count?: number }, command: Command) =>
      withPeer(
        command,
        async (peer) => {
          const messages = await peer.bus.subscribe();
          printNote('Watching the bus');
          let seen = 0;
          for await (const message of messages) {
            await printBytes(`${oneLine(message.text())}\n`);
            if (++seen === count) break;
          }
        },
        { longLived: true },
      ),
    );

  hubCommand(bus, 'last', 'print the last message, with the count', 'bus last')
    .option('--json', 'changes nothing, since it prints JSON anyway')
    .action((_flags, command: Command) =>
      withPeer(command, async (peer) => {
        const { count, text = 'null' } = await peer.bus.lastText();
        print(oneLine(`{"count":${count},"message":${text}}`));
      }),
    );
}

async function readStdin(): Promise<string> {
  const bytes = await buffer(process.stdin);
  const text = decodeText(bytes);
  if (text.includes('\ufffd') && !bytes.includes('\ufffd'))
    throw invalidArgument('The message is not UTF-8');
  return text;
}

/** In JSON, a raw line end is only ever spacing. */
function oneLine(json: string): string {
  return plainJson(json.replace(/[\r\n\t]+/g, ' '));
}
