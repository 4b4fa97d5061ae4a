import type { Command } from 'commander';
import { jsonValue, seconds, wholeNumber } from './arguments.js';
import { hubCommand, withPeer, withRetry } from './connection.js';
import { linesOf } from './input.js';
import { messageJson, plain, printBytes, printNote } from './output.js';

interface PubFlags {
  wait?: number;
  timeout?: number;
  retain?: boolean;
  meta?: unknown;
}

interface SubFlags {
  from?: string;
  count?: number;
  latest?: boolean;
  lasting?: boolean;
  json?: boolean;
}

const MANY = Number.MAX_SAFE_INTEGER;
const NEWLINE = Buffer.from('\n');

export function addPubSubCommands(program: Command): void {
  hubCommand(
    program,
    'pub <topic> [text]',
    'publish the text; without it, each line of stdin and then an end',
    'pub status ready',
  )
    .option('--wait <count>', 'first wait for this many subscribers', wholeNumber(0, MANY))
    .option('--timeout <seconds>', 'for that wait (default: 60)', seconds(1))
    .option('--retain', 'have the hub keep the last message for later subscribers')
    .option('--meta <json>', 'send this beside each message', jsonValue)
    .action((topic: string, text: string | undefined, flags: PubFlags, command: Command) =>
      withPeer(command, async (peer) => {
        const { wait: waitForSubscribers, timeout: timeoutMs, retain, meta } = flags;
        const given = text === '-' ? undefined : text;
        if (given !== undefined && !waitForSubscribers) {
          return peer.publish(topic, given, { retain, meta });
        }
        const publisher = await peer.publisher(topic, { waitForSubscribers, timeoutMs, retain });
        void peer.closed.then((error) => process.stdin.destroy(error));
        process.stdin.on('error', () => {});
        for await (const line of given === undefined ? linesOf(process.stdin) : [given]) {
          await publisher.send(line, { meta });
        }
        await publisher.end();
      }),
    );

  withRetry(
    hubCommand(
      program,
      'sub <topic>',
      "print a topic's messages, a line each, until its last publisher ends; * matches any text",
      "sub 'sensors/*'",
    ),
  )
    .option('--from <peer>', "the publisher's name, which may end in *")
    .option('-c, --count <count>', 'stop after this many', wholeNumber(1, MANY))
    .option('--lasting', 'go on when its last publisher ends')
    .option('--latest', 'drop old messages in place of slowing the publisher')
    .option('--json', 'print each message as a line of JSON')
    .action(
      (topic: string, { from, count = MANY, latest, lasting, json }: SubFlags, command: Command) =>
        withPeer(
          command,
          async (peer) => {
            const subscription = await peer.subscribe(topic, {
              from,
              lasting,
              overflow: latest ? 'latest' : 'wait',
            });
            printNote(`Subscribed to ${topic}`);
            let seen = 0;
            let dropped = 0;
            for await (const message of subscription) {
              if (subscription.dropped > dropped)
                printNote(`Dropped ${subscription.dropped - dropped} message(s)`);
              dropped = subscription.dropped;
              if (json) await printBytes(messageJson(message, message.bytes));
              else if (process.stdout.isTTY) await printBytes(`${plain(message.text())}\n`);
              else await printBytes(Buffer.concat([message.bytes, NEWLINE]));
              if (++seen === count) break;
            }
          },
          { longLived: true },
        ),
    );
}
