// The console of a hub's apps. Its commands and flags are those that CAMEO's users know from cmo.
import type { Command } from 'commander';
import type { App, Peer } from '../src/index.js';
import { MuxlineError } from '../src/index.js';
import { type AttachFlags, attach, labelOf, showOutput, withAttachFlags } from './attach.js';
import { hubCommand, withPeer } from './connection.js';
import { print, printJson } from './output.js';
import { printTable } from './table.js';

interface Json {
  json?: boolean;
}

export function addAppCommands(program: Command): void {
  withAttachFlags(program, true).option('-a, --app <name>', 'the app that the command is about');
  /** Everything after the app's name is the app's, and with `-a`, everything that we do not know. */
  const appCommand = (usage: string, description: string, example: string): Command => {
    const command = hubCommand(program, usage, description, example).passThroughOptions();
    program.hook(
      'preSubcommand',
      () => void command.allowUnknownOption(program.opts().app !== undefined),
    );
    return command;
  };
  const wordsOf = (command: Command): [name: string, ...args: string[]] => {
    const [name, ...args] = [program.opts().app ?? [], command.args].flat();
    if (name === undefined) command.error('Name an app');
    return [name, ...args];
  };
  const flagsOf = (command: Command): AttachFlags => ({ ...program.opts(), ...command.opts() });

  hubCommand(
    program,
    'list [hub]',
    'list the apps that the hub, or another of its group, can start',
    'list',
  )
    .option('--json', 'print JSON')
    .action((hub: string | undefined, { json }: Json, command: Command) =>
      withPeer(command, async ({ apps }) => {
        const all = await apps.list({ hub: hub?.replace(/\/$/, '') });
        if (json) return printJson(all);
        printTable(
          ['Name', '#Max', 'Description'],
          all.map((app) => [app.name, app.maxInstances ?? 'inf', app.description]),
        );
      }),
    );

  hubCommand(program, 'apps [name]', 'list the apps that run', 'apps --json')
    .option('--json', 'print JSON')
    .action((name: string | undefined, { json }: Json, command: Command) =>
      withPeer(command, async ({ apps }) => {
        const all = await apps.running(name ?? program.opts().app);
        if (json) return printJson(all);
        printTable(
          ['Name', 'ID', 'PID', 'Status', 'Args'],
          all.map((app) => [app.name, app.id, app.pid, app.state, app.args.join(' ')]),
        );
      }),
    );

  appCommand('start [name] [args...]', 'start an app, and print NAME.ID', 'start App1 -v').action(
    (_name, _args, _flags, command: Command) => {
      const [name, ...args] = wordsOf(command);
      return withPeer(command, async ({ apps }) =>
        print(labelOf(await apps.start(name, { args, linked: false }))),
      );
    },
  );

  withAttachFlags(
    appCommand(
      'exec [name] [args...]',
      'start an app, join it to this terminal, and exit with its code',
      'exec App1 -v',
    ),
  ).action((_name, _args, _flags, command: Command) => {
    const [name, ...args] = wordsOf(command);
    return attach(command, flagsOf(command), 'kill', ({ apps }) =>
      apps.start(name, { args, linked: false }),
    );
  });

  withAttachFlags(
    appCommand(
      'connect [name] [args...]',
      'join a running app, by name or id, to this terminal',
      'connect App1',
    ),
  )
    .option('-s, --start', 'start it, with the arguments, if none runs')
    .action((_name, _args, _flags, command: Command) => {
      const [name, ...args] = wordsOf(command);
      const flags = flagsOf(command);
      if (args.length > 0 && !flags.start)
        command.error('Flags go before the name, and arguments need --start');
      return attach(command, flags, 'leave', async (peer) =>
        flags.start && !/^\d+$/.test(name) && (await peer.apps.running(name)).length === 0
          ? peer.apps.start(name, { args, linked: false })
          : ((await choose(peer, name)).at(-1) as App),
      );
    });

  for (const verb of ['stop', 'kill'] as const) {
    hubCommand(
      program,
      `${verb} [name]`,
      `${verb} an app by id, or all of a name, and wait for the end`,
      `${verb} App1`,
    ).action((_name, _flags, command: Command) => {
      const [name] = wordsOf(command);
      return withPeer(command, async (peer) => {
        const end = async (app: App): Promise<void> => {
          await app[verb]();
          print(`${labelOf(app)} ${await app.waitFor()}`);
        };
        await Promise.all((await choose(peer, name)).map(end));
      });
    });
  }

  hubCommand(
    program,
    'logs [name]',
    'print the recent output of an app, by name or id, running or ended',
    'logs App1 -f',
  )
    .option('-f, --follow', 'go on until it ends')
    .action((_name, { follow = false }: { follow?: boolean }, command: Command) => {
      const [name] = wordsOf(command);
      return withPeer(command, async (peer) =>
        showOutput((await choose(peer, name, true)).at(-1) as App, follow),
      );
    });
}

/** By name, by id, or by both as `start` prints them. A name wins, since it may look like either. */
async function choose({ apps }: Peer, text: string, ended = false): Promise<App[]> {
  const [, hub, name, id] = /^(?:([^/]+)\/)?(?:(.+)\.)?(\d+)$/.exec(text) ?? [];
  let all: App[];
  try {
    all = await apps.connectAll(text);
  } catch (error) {
    if (id === undefined || (error as MuxlineError).code !== 'NOT_FOUND') throw error;
    const app = await apps.connect(Number(id), { hub });
    if (name === undefined || name.toLowerCase() === app.name.toLowerCase()) return [app];
    throw new MuxlineError('NOT_FOUND', `The id ${id} belongs to ${app.name}, not to ${name}`);
  }
  if (all.length > 0) return all;
  if (ended) return [await apps.connect(text)];
  throw new MuxlineError('NOT_FOUND', `${text} is not running`);
}
