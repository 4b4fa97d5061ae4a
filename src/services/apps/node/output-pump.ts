import { whenAborted } from '../../../base/abort.js';
import type { Conversation } from '../../../service/conversation.js';
import { outputHead } from '../output.js';
import type { Cursor, OutputBuffer } from './output-buffer.js';

/** Sends one reader the output from its cursor on. Any byte from the reader is a sign of life. */
export async function pumpOutput(
  output: OutputBuffer,
  cursor: Cursor,
  conversation: Conversation,
  follow: boolean,
  signal: AbortSignal,
): Promise<void> {
  const unwatch = whenAborted(signal, () => cursor.wake?.());
  const listen = async (): Promise<void> => {
    while (await conversation.read()) output.moved(cursor);
  };
  const listening = listen().catch(() => {});
  let leftBytes = follow ? Infinity : output.heldBytes;
  try {
    while (leftBytes > 0 && !signal.aborted && (cursor.at || !output.ended)) {
      const { missedBytes } = cursor;
      const piece = output.take(cursor);
      if (!piece) {
        await new Promise<void>((resolve) => {
          cursor.wake = resolve;
        });
        continue;
      }
      cursor.missedBytes -= missedBytes;
      leftBytes -= piece.bytes.length;
      if (missedBytes > 0) await conversation.write(outputHead('gap', missedBytes));
      await conversation.write(outputHead(piece.stream, piece.bytes.length));
      await conversation.write(piece.bytes);
    }
  } finally {
    unwatch();
    output.close(cursor);
  }
  await conversation.end();
  await listening;
}
