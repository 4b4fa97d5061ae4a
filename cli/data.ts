import { type Command, InvalidArgumentError } from 'commander';
import { DataFile } from '../src/index.js';
import { hubCommand, withPeer } from './connection.js';
import { plain, print, printBytes, printJson, printNote } from './output.js';

interface Flags {
  name?: string;
  space?: string;
  option?: Record<string, unknown>;
  json?: boolean;
}

/** So many of an array's numbers are written at a time, since all at once may not fit in a string. */
const NUMBERS_AT_ONCE = 16_384;

export function addDataCommands(program: Command): void {
  const data = program
    .command('data')
    .description("ask for the hub's project data by name")
    .addHelpText('after', '\nExample:\n  muxline data get image 007 --name MRI > mri.nii.gz');
  const withOptions = (command: Command): Command =>
    command.option(
      '-o, --option <key=value>',
      "one of the kind's own, as text or JSON; can be repeated",
      addOption,
    );
  const printNames = (names: string[], { json }: Flags): void => {
    if (json) printJson(names);
    else for (const name of names) print(plain(name));
  };

  hubCommand(data, 'ids', 'list the subjects', 'data ids')
    .option('--json', 'print JSON')
    .action((flags: Flags, command: Command) =>
      withPeer(command, async (peer) => {
        const ids = await peer.data.ids();
        printNames(ids, flags);
        if (ids.length > 0) return;
        await peer.data
          .get('ids', undefined, { explain: true })
          .catch(({ message }) => printNote(message));
      }),
    );

  withOptions(
    hubCommand(
      data,
      'index [kind] [subject]',
      "list a kind's names, or else the kinds",
      'data index image 007',
    ),
  )
    .option('--json', 'print JSON')
    .action(
      (kind: string | undefined, subject: string | undefined, flags: Flags, command: Command) =>
        withPeer(command, async (peer) =>
          printNames(
            await peer.data.get(kind ?? 'kinds', subject, { ...flags.option, index: true }),
            flags,
          ),
        ),
    );

  withOptions(
    hubCommand(
      data,
      'get <kind> [subject]',
      'write an item to stdout: a file, bytes or text as they are, and anything else as JSON',
      'data get image 007 --name MRI',
    ),
  )
    .option('--name <name>', 'which of its kind')
    .option('--space <space>', 'the space to have it in')
    .action(
      (
        kind: string,
        subject: string | undefined,
        { name, space, option }: Flags,
        command: Command,
      ) =>
        withPeer(command, async (peer) => {
          const item: unknown = await peer.data.get(kind, subject, { name, space, ...option });
          if (typeof item === 'string' || item instanceof Uint8Array) return printBytes(item);
          const chunks = item instanceof DataFile ? item.stream() : jsonOf(item, '\n');
          for await (const chunk of chunks) await printBytes(chunk);
        }),
    );
}

function addOption(text: string, earlier: Record<string, unknown> = {}): Record<string, unknown> {
  const [, key, value = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (key === undefined) throw new InvalidArgumentError('Give KEY=VALUE.');
  try {
    return { ...earlier, [key]: JSON.parse(value) };
  } catch {
    return { ...earlier, [key]: value };
  }
}

/** A typed array becomes a list, and a number that JSON lacks becomes null. */
function* jsonOf(value: unknown, end = ''): Generator<string> {
  if (ArrayBuffer.isView(value)) {
    const numbers = value as Float64Array;
    yield '[';
    for (let at = 0; at < numbers.length; at += NUMBERS_AT_ONCE) {
      yield (at > 0 ? ',' : '') +
        numbers
          .subarray(at, at + NUMBERS_AT_ONCE)
          .join()
          .replace(/-?Infinity|NaN/g, 'null');
    }
    yield `]${end}`;
  } else if (typeof value === 'object' && value !== null) {
    const list = Array.isArray(value);
    yield list ? '[' : '{';
    for (const [at, [key, item]] of Object.entries(value).entries()) {
      yield (at > 0 ? ',' : '') + (list ? '' : `${JSON.stringify(key)}:`);
      yield* jsonOf(item);
    }
    yield `${list ? ']' : '}'}${end}`;
  } else {
    yield JSON.stringify(value ?? null) + end;
  }
}
