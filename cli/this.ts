// How an app in any language takes part, with the identity that it inherits.
import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { type CallOptions, ignore } from '../src/service/caller.js';
import { SET_RESULT, SET_RUNNING, SET_VALUE } from '../src/services/apps/messages.js';
import { withPeer } from './connection.js';

export function addThisCommand(program: Command): void {
  const self = program
    .command('this')
    .description('from inside an app: tell its hub about it')
    .addHelpText('after', '\nExample:\n  muxline this result 42');
  const tell = (name: string, args: object = {}, options?: CallOptions): Promise<void> => {
    if (!process.env.MUXLINE_APP_NAME)
      self.error('This works only inside an app that a hub has started');
    return withPeer(self, (peer) => peer.caller.call(name, args, ignore, options));
  };
  self
    .command('running')
    .description('end its starting time')
    .action(() => tell(SET_RUNNING));
  self
    .command('result <value>')
    .description('set its result; - reads stdin')
    .allowUnknownOption()
    .action(async (value: string) =>
      tell(SET_RESULT, {}, { payload: value === '-' ? await buffer(process.stdin) : value }),
    );
  self
    .command('set <key> <value>')
    .description('store a value that others can read and wait for')
    .allowUnknownOption()
    .action((key: string, value: string) => tell(SET_VALUE, { key, value }));
}
