// How an app in any language takes part, with the identity that it inherits.
import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { This } from '../src/index.js';
import { withPeer } from './connection.js';

export function addThisCommand(program: Command): void {
  const self = program
    .command('this')
    .description('from inside an app: tell its hub about it')
    .addHelpText('after', '\nExample:\n  muxline this result 42');
  const tell = async (say: (app: This) => Promise<void>): Promise<void> => {
    if (!process.env.MUXLINE_APP_NAME)
      self.error('This works only inside an app that a hub has started');
    await withPeer(self, (peer) => This.from(peer).then(say));
  };
  self
    .command('running')
    .description('end its starting time')
    .action(() => tell((app) => app.setRunning()));
  self
    .command('result <value>')
    .description('set its result; - reads stdin')
    .allowUnknownOption()
    .action(async (value: string) => {
      const result = value === '-' ? await buffer(process.stdin) : value;
      await tell((app) => app.setResult(result));
    });
  self
    .command('set <key> <value>')
    .description('store a value that others can read and wait for')
    .allowUnknownOption()
    .action((key: string, value: string) => tell((app) => app.setValue(key, value)));
}
