import { END_SEQUENCE } from '../../src/wire/end-sequence.js';
import type { Frame } from '../../src/wire/frames.js';
import type { Dice } from './dice.js';

const NUMBERS = [0, 1, 2, -1, 0.5, 255, 65_535, 65_536, 2 ** 30, 2 ** 31, 2 ** 32, 2 ** 53, 1e308];
const TEXTS = [
  ...[
    '',
    '*',
    '/',
    '.',
    '..',
    '../x',
    'a/b',
    'hub/',
    'far/',
    'far/a',
    'far/Echo',
    'far/value',
    'news',
    'greet',
    'Echo',
  ],
  ...[
    '\0',
    '\x01bus',
    '\ud800',
    '__proto__',
    'constructor',
    'x'.repeat(300),
    '{',
    'bus',
    'log',
    'reply',
    'latest',
    ...'entry listed hash sign same whole begin data copy end drop offer chunks done folder'.split(
      ' ',
    ),
  ],
];
/** Fields that some message takes, and most recorded ones leave out. */
const KEYS = [
  ...[
    'id',
    'name',
    'hub',
    'to',
    'from',
    'peer',
    'app',
    'path',
    'size',
    'offset',
    'sha256',
    'channel',
    'topic',
  ],
  ...[
    'wait',
    'body',
    'many',
    'all',
    'end',
    'error',
    'code',
    'message',
    'starter',
    'guest',
    'linked',
    'options',
    ...'type kind depth mode least held head last outcome paths exclude ticket meta'.split(' '),
    'toString',
    'toJSON',
  ],
];

function anyValue(dice: Dice, depth = 0): unknown {
  const nested = (): unknown => (depth > 2 ? null : anyValue(dice, depth + 1));
  return dice.pick([
    () => dice.pick(NUMBERS),
    () => dice.pick(TEXTS),
    () => dice.pick(TEXTS),
    () => dice.pick([null, true, false, undefined]),
    () => Array.from({ length: dice.below(3) }, nested),
    () => ({ [dice.pick(KEYS)]: nested(), [dice.pick(KEYS)]: nested() }),
  ])();
}

/** Changes, adds or removes one value somewhere inside. */
export function mutateValue(value: unknown, dice: Dice): unknown {
  if (typeof value !== 'object' || value === null || dice.oneIn(10)) return anyValue(dice);
  if (Array.isArray(value)) {
    const at = dice.below(value.length + 1);
    return value.toSpliced(at, 1, mutateValue(value[at], dice));
  }
  const key = dice.pick(dice.oneIn(3) ? KEYS : [...Object.keys(value), 'id']);
  return { ...value, [key]: mutateValue(Object(value)[key], dice) };
}

/** Text that is not JSON gives a value of any kind. */
export function mutateJson(text: string, dice: Dice): string {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {}
  return JSON.stringify(mutateValue(value, dice)) ?? '';
}

export function mutateBytes(given: Uint8Array, dice: Dice): Buffer {
  let bytes = Buffer.from(given);
  do {
    const at = dice.below(bytes.length + 1);
    const [cut, put] = dice.pick<() => [number, Uint8Array]>([
      () => [1, dice.bytes(1)],
      () => [1, Uint8Array.of((bytes[at] ?? 0) ^ (1 << dice.below(8)))],
      () => [1, Uint8Array.of(dice.pick([0, 1, 0x7f, 0x80, 0xff]))],
      () => [4, Buffer.alloc(dice.below(12), 0xff)],
      () => [dice.below(16), Buffer.alloc(0)],
      () => [bytes.length, Buffer.alloc(0)],
      () => [0, bytes.subarray(dice.below(bytes.length)).subarray(0, 64)],
      () => [0, END_SEQUENCE.subarray(0, dice.below(END_SEQUENCE.length + 8))],
    ])();
    bytes = Buffer.concat([bytes.subarray(0, at), put, bytes.subarray(at + cut)]);
  } while (dice.oneIn(2));
  return bytes;
}

export function* cutUp(bytes: Uint8Array, dice: Dice): Generator<Uint8Array> {
  const longest = dice.pick([1, 7, 100]);
  for (let at = 0, size = 0; at < bytes.length; at += size) {
    size = 1 + dice.below(longest);
    yield bytes.subarray(at, at + size);
  }
}

/** The frame with its payload in one piece. */
export function joined(frame: Frame): Frame {
  if (!('payload' in frame)) return frame;
  const { earlier = [], ...rest } = frame as typeof frame & { earlier?: Uint8Array[] };
  return { ...rest, payload: Buffer.concat([...earlier, frame.payload]) };
}
