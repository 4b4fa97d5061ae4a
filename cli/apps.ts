// The console of a hub's apps. Its commands and flags are those that CAMEO's users know from cmo.
import type { Command } from 'commander';
import type { App, Peer } from '../src/index.js';
import { MuxlineError } from '../src/index.js';
import { invalidArgument, wholeNumber } from './arguments.js';
import { type AttachFlags, attach, labelOf, showOutput, withAttachFlags } from './attach.js';
import { hubCommand, withPeer } from './connection.js';
import { print, printJson } from './output.js';
import { printTable } from './table.js';

const LF = 0x0a;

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
    return command.hook('preAction', ({ args }) => {
      // An app's arguments are shown to all who may watch it.
      if (
        !process.argv.includes('--') &&
        args.some((arg) => /^(--token=)?mxt_[\w-]{32}$/.test(arg))
      )
        throw invalidArgument(
          "What follows the app's name is the app's. Put --token before the name",
        );
    });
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
    .option('--all', 'also those that have ended lately, with their exit codes')
    .option('--json', 'print JSON')
    .action(
      (given: string | undefined, { json, all }: Json & { all?: boolean }, command: Command) =>
        withPeer(command, async ({ apps }) => {
          const name = given ?? program.opts().app;
          // In this order, one that ends meanwhile is in the second list, and that one counts.
          const lists = [await apps.running(name), all ? await apps.ended(name) : []];
          const shown = [...new Map(lists.flat().map((app) => [app.id, app])).values()].sort(
            (a, b) => a.id - b.id,
          );
          if (json) return printJson(shown);
          printTable(
            ['Name', 'ID', 'PID', 'Status', ...(all ? ['Exit'] : []), 'Args'],
            shown.map((app) => [
              app.name,
              app.id,
              app.pid,
              app.state,
              ...(all ? [app.exitCode] : []),
              app.args.join(' '),
            ]),
          );
        }),
    );

  appCommand('start [name] [args...]', 'start an app, and print NAME.ID', 'start App1 -v')
    .option('--json', 'print JSON')
    .action((_name, _args, { json }: Json, command: Command) => {
      const [name, ...args] = wordsOf(command);
      return withPeer(command, async ({ apps }) => {
        const app = await apps.start(name, { args, linked: false });
        if (json) printJson(reportOf(app));
        else print(labelOf(app));
      });
    });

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
    )
      .option('--json', 'print JSON')
      .action((_name, { json }: Json, command: Command) => {
        const [name] = wordsOf(command);
        return withPeer(command, async (peer) => {
          const end = async (app: App): Promise<object> => {
            await app[verb]();
            const state = await app.waitFor();
            if (!json) print(`${labelOf(app)} ${state}`);
            return reportOf(app);
          };
          const ended = await Promise.all((await choose(peer, name)).map(end));
          if (json) printJson(ended);
        });
      });
  }

  hubCommand(
    program,
    'restart [name]',
    'stop an app by id, or all of a name, and start each again with its arguments',
    'restart App1',
  )
    .option('--json', 'print JSON')
    .action((_name, { json }: Json, command: Command) => {
      const [name] = wordsOf(command);
      return withPeer(command, async (peer) => {
        const started = await restart(peer, name);
        if (json) printJson(started.map(reportOf));
        else for (const app of started) print(labelOf(app));
      });
    });

  hubCommand(
    program,
    'logs [name]',
    'print the recent output of an app, by name or id, running or ended',
    'logs App1 -f',
  )
    .option('-f, --follow', 'go on until it ends')
    .option(
      '-n, --lines <count>',
      'begin with only the last so many lines',
      wholeNumber(0, Number.MAX_SAFE_INTEGER),
    )
    .action(
      (
        _name,
        { follow = false, lines }: { follow?: boolean; lines?: number },
        command: Command,
      ) => {
        const [name] = wordsOf(command);
        return withPeer(command, async (peer) => {
          const app = (await choose(peer, name, true)).at(-1) as App;
          await showOutput(app, follow, lines === undefined ? 0 : await startOfLast(lines, app));
        });
      },
    );
}

function reportOf(app: App): object {
  const { name, id, hub, pid } = app;
  return { name, id, hub, pid, state: app.getLastState(), exitCode: app.getExitCode() };
}

/** One that has ended is started with the arguments that it had, and one that never ran with none. */
async function restart(peer: Peer, name: string): Promise<App[]> {
  const { apps } = peer;
  const earlier = await choose(peer, name, true).catch((error: MuxlineError) => {
    if (error.code !== 'NOT_FOUND' || /(^|[./])\d+$/.test(name)) throw error;
    return [];
  });
  const [first] = earlier;
  if (!first) return [await apps.start(name, { linked: false })];
  if (
    !(await apps.list({ hub: first.hub })).some(
      (each) => each.name.toLowerCase() === first.name.toLowerCase(),
    )
  )
    throw new MuxlineError(
      'NOT_FOUND',
      `${first.name} is not in the hub's config, so it could not be started again`,
    );
  const again = async (app: App): Promise<App> => {
    await app.stop();
    await app.waitFor();
    return apps.start(app.hub ? `${app.hub}/${app.name}` : app.name, {
      args: app.args,
      linked: false,
    });
  };
  return Promise.all(earlier.map(again));
}

/** How far into all of its output those lines begin. */
async function startOfLast(lines: number, app: App): Promise<number> {
  const starts = [0];
  let end = 0;
  for await (const { bytes, missedBytes } of app.output({ follow: false })) {
    end += missedBytes;
    for (let at = bytes.indexOf(LF); at >= 0; at = bytes.indexOf(LF, at + 1))
      starts.push(end + at + 1);
    end += bytes.length;
  }
  if (starts.at(-1) !== end) starts.push(end);
  return starts[Math.max(0, starts.length - 1 - lines)] as number;
}

/** By name, by id, or by both as `start` prints them. A name wins, since it may look like either. */
async function choose({ apps }: Peer, text: string, ended = false): Promise<App[]> {
  const [, hub, name, id] = /^(?:([^/]+)\/)?(?:(.+)\.)?(\d+)$/.exec(text) ?? [];
  let all: App[];
  try {
    all = await apps.connectAll(text);
  } catch (error) {
    if (id === undefined || !['NOT_FOUND', 'FORBIDDEN'].includes((error as MuxlineError).code))
      throw error;
    const app = await apps.connect(Number(id), { hub });
    if (name === undefined || name.toLowerCase() === app.name.toLowerCase()) return [app];
    throw new MuxlineError('NOT_FOUND', `The id ${id} belongs to ${app.name}, not to ${name}`);
  }
  if (all.length > 0) return all;
  if (ended) return [await apps.connect(text)];
  throw new MuxlineError('NOT_FOUND', `${text} is not running`);
}
