import { ByteReader } from '../../base/byte-reader.js';
import { coded, protocolError } from '../../base/errors.js';
import type { Conversation } from '../../service/conversation.js';
import type { ServicePlatform } from '../../service/message.js';
import { OUTPUT_HEAD_BYTES, OUTPUT_KINDS } from './messages.js';

/** How often a reader tells the hub that it reads. Credit alone would say so only every window. */
const SIGN_OF_LIFE_MS = 100;

/** A piece of what an app wrote. It may end in the middle of a line, or of a character. */
export interface AppOutput {
  /** Where it was written. */
  stream: 'stdout' | 'stderr';
  /** As they were written. */
  bytes: Uint8Array;
  /** Bytes just before this piece that the hub had to drop, since nobody was reading. */
  missedBytes: number;
}

export function outputHead(kind: (typeof OUTPUT_KINDS)[number], size: number): Uint8Array {
  const head = new Uint8Array(OUTPUT_HEAD_BYTES);
  head[0] = OUTPUT_KINDS.indexOf(kind);
  for (let at = OUTPUT_HEAD_BYTES - 1, rest = size; at > 0; at--, rest = Math.floor(rest / 256)) {
    head[at] = rest % 256;
  }
  return head;
}

export async function* readOutput(
  conversation: Conversation,
  { clock, ops }: ServicePlatform,
): AsyncGenerator<AppOutput> {
  const reader = new ByteReader(ops, () => conversation.read());
  let signedAt = clock.now();
  let missedBytes = 0;
  let ended = false;
  try {
    while (!(await reader.atEnd())) {
      const head = await reader.exactly(OUTPUT_HEAD_BYTES);
      const stream = OUTPUT_KINDS[head[0] as number];
      let left = head.reduce((size, byte, at) => (at === 0 ? 0 : 256 * size + byte), 0);
      if (!stream) throw protocolError("an app's output is of no known kind");
      if (stream === 'gap') missedBytes += left;
      while (stream !== 'gap' && left > 0) {
        const bytes = await reader.upTo(left);
        left -= bytes.length;
        yield { stream, bytes, missedBytes };
        missedBytes = 0;
        if (clock.now() - signedAt >= SIGN_OF_LIFE_MS) {
          signedAt = clock.now();
          await conversation.write(Uint8Array.of(0));
          await new Promise<void>((resolve) => clock.afterIo(resolve));
        }
      }
    }
    ended = true;
    await conversation.end();
  } finally {
    if (!ended) conversation.abort(coded('the reader has left', 'CANCELED', 'The output stopped'));
  }
}
