// What real peers and hubs have said: the recorded conversations, as the seeds of every mutation.
import { readdirSync, readFileSync } from 'node:fs';
import { MAX_CHUNK_SIZE } from '../../src/base/limits.js';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { FrameReader } from '../../src/wire/frame-reader.js';
import { FRAMINGS, type Frame, type Framing } from '../../src/wire/frames.js';
import { joined } from './mutate.js';

const FOLDER = new URL('../../../test/promises/recorded/', import.meta.url);

/** All that one side said in one conversation. */
export interface Monologue {
  tour: string;
  side: string;
  framing: Framing;
  hello: Buffer;
  /** Each frame as it was on the wire, and as it is read. */
  raw: Buffer[];
  frames: Frame[];
}

export function framesIn(
  framing: Framing,
  pieces: Iterable<Uint8Array>,
  into: Frame[] = [],
): Frame[] {
  const reader = new FrameReader(framing, MAX_CHUNK_SIZE, nodePlatform.ops, (frame) => {
    if (frame.type !== 'unknown') into.push(joined(frame));
  });
  for (const piece of pieces) reader.push(piece);
  return into;
}

export const MONOLOGUES: Monologue[] = readdirSync(FOLDER).flatMap((file) => {
  const framing = FRAMINGS.find((each) => file.includes(each)) as Framing;
  const lines = readFileSync(new URL(file, FOLDER), 'utf8').split('\n');
  return ['peer', 'hub'].map((side) => {
    const [hello, ...raw] = lines
      .filter((line) => line.startsWith(side))
      .map((line) => Buffer.from(line.slice(side.length + 1), 'hex'));
    return {
      tour: file.split('.')[0] as string,
      side,
      framing,
      hello: hello as Buffer,
      raw,
      frames: framesIn(framing, raw),
    };
  });
});
