// How far a peer's transfer has come, for those who watch the hub.
import type { TransferActivity } from '../../../service/member.js';
import type { Listed, Watcher } from './tree/messages.js';

/** Counts a whole tree into `activity`. */
export function watcherFor(activity: TransferActivity): Watcher {
  const counted = new Map<Listed, number>();
  const reached = (entry: Listed, bytes: number): void => {
    const now = Math.min(bytes, entry.size ?? 0);
    activity.bytes += now - (counted.get(entry) ?? 0);
    counted.set(entry, now);
  };
  return {
    listed: ({ size = 0 }) => {
      activity.total = (activity.total ?? 0) + size;
    },
    reached,
    done: (entry) => {
      reached(entry, Infinity);
      counted.delete(entry);
    },
    noted: () => {},
  };
}

export async function* counting(
  chunks: AsyncIterable<Uint8Array>,
  activity: TransferActivity,
): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    activity.bytes += chunk.length;
    yield chunk;
  }
}
