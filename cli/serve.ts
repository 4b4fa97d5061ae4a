import type { Command } from 'commander';
import { DEFAULT_PORT } from '../src/transport/address.js';
import { wholeNumber } from './arguments.js';
import { print } from './output.js';

interface ServeOptions {
  port?: number;
  host?: string;
  files?: string;
}

export function addServeCommand(program: Command): void {
  program
    .command('serve')
    .description('run a hub')
    .option(
      '-p, --port <port>',
      `the port to listen on; 0 takes any (default: ${DEFAULT_PORT})`,
      wholeNumber(0, 65535),
    )
    .option('--host <address>', 'the address to bind (default: 127.0.0.1)')
    .option('--files <folder>', 'the folder that peers may read and write')
    .addHelpText('after', '\nExample:\n  muxline serve --port 7000 --files ./files')
    .action(async (options: ServeOptions) => {
      const { createHub } = await import('../src/hub/hub.js');
      const hub = await createHub({ port: program.opts<ServeOptions>().port, ...options });
      const stop = (): void => {
        // A second signal ends the process in the usual way.
        process.off('SIGINT', stop).off('SIGTERM', stop);
        void hub.close();
      };
      process.on('SIGINT', stop).on('SIGTERM', stop);
      print(`Listening on ${hub.url}`);
    });
}
