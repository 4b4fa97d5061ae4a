// The parsers that need no socket. Each may refuse only with its own code, and the way that its input is cut up must not matter.
import { deepStrictEqual as same } from 'node:assert/strict';
import { MuxlineError } from '../../src/base/errors.js';
import { pack } from '../../src/data/disk-cache.js';
import { LayoutReader } from '../../src/data/index.js';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { encodeFrame, FrameSplitter } from '../../src/gateways/mission-control/frames.js';
import { unpack } from '../../src/services/data/packing.js';
import { excluderOf, nameMatcher } from '../../src/services/files/node/globs.js';
import type { Frame } from '../../src/wire/frames.js';
import { decodeHello } from '../../src/wire/hello.js';
import { framesIn, MONOLOGUES } from './corpus.js';
import type { Dice } from './dice.js';
import { cutUp, mutateBytes, mutateJson } from './mutate.js';

const { ops } = nodePlatform;

/** Whether it refused. */
function refuses(code: string, parse: () => unknown): boolean {
  try {
    parse();
    return false;
  } catch (error) {
    if (error instanceof MuxlineError && error.code === code) return true;
    throw error;
  }
}

export function frames(dice: Dice): void {
  const { framing, raw } = dice.pick(MONOLOGUES);
  const start = dice.below(raw.length);
  const bytes = mutateBytes(Buffer.concat(raw.slice(start, start + 4)), dice);
  const read = (pieces: Iterable<Uint8Array>): unknown => {
    const found: Frame[] = [];
    const refused = refuses('PROTOCOL_ERROR', () => framesIn(framing, pieces, found));
    return [refused, found];
  };
  same(read(cutUp(bytes, dice)), read([bytes]));
}

export function mutateHello(hello: Buffer, dice: Dice): Buffer {
  if (dice.oneIn(3)) return mutateBytes(hello, dice);
  const json = Buffer.from(mutateJson(hello.toString('utf8', 6), dice));
  return Buffer.concat([hello.subarray(0, 4), Buffer.of(json.length >> 8, json.length), json]);
}

export function hello(dice: Dice): void {
  refuses('PROTOCOL_ERROR', () => decodeHello(ops, mutateHello(dice.pick(MONOLOGUES).hello, dice)));
}

const PACKED = await pack({
  a: Float32Array.of(1, 2),
  b: [Number.NaN, { $: BigInt64Array.of(1n) }],
});

export function packedValues(dice: Dice): void {
  refuses('INVALID_ARGUMENT', () => unpack(new Uint8Array(mutateBytes(PACKED, dice))));
}

/** What users type to pick files: a glob, a pattern to exclude, and a layout's template. */
export function patterns(dice: Dice): void {
  const pieces =
    '* ** ? [ ] [! [^ - \\ / . a é 😀 { } {subject} {run?} [_{run?}] [[:alpha:]]'.split(' ');
  const some = (): string =>
    Array.from({ length: dice.below(12) }, () => dice.pick(pieces)).join('');
  const [pattern, path] = [some(), some()];
  refuses('INVALID_ARGUMENT', () => nameMatcher(pattern)(path));
  refuses('INVALID_ARGUMENT', () => excluderOf([pattern])(path, dice.oneIn(2)));
  refuses('INVALID_ARGUMENT', () => new LayoutReader({ dataRoot: '.', kinds: { item: pattern } }));
}

export function missionControlBytes(dice: Dice): Buffer {
  const ids = ['mnis', 'scmd', 'clls', 'log1', 'log0', 'bye!', 'ccon', 'pose', '****'];
  const payloads = ['', 'wall', '@canary: zoom', '@:', `@${'x'.repeat(70_000)}:y`, '\0\xff'];
  const frame = (): Buffer => encodeFrame(dice.pick(ids), dice.pick(payloads));
  const bytes = Buffer.concat([frame(), frame(), frame()]);
  return dice.oneIn(3) ? bytes : mutateBytes(bytes, dice);
}

export function missionControlFrames(dice: Dice): void {
  const bytes = missionControlBytes(dice).subarray(0, 500);
  const read = (pieces: Iterable<Uint8Array>): unknown => {
    const [splitter, found] = [new FrameSplitter(ops), [] as string[]];
    const refused = refuses('PROTOCOL_ERROR', () => {
      for (const piece of pieces) {
        splitter.push(piece);
        for (let frame = splitter.next(); frame; frame = splitter.next())
          found.push(frame.id + frame.payload.toString('hex'));
      }
    });
    return [refused, found];
  };
  same(read(cutUp(bytes, dice)), read([bytes]));
}
