// Storing the file of a `put` or `get` conversation, which a stream, a browser or an older release has.
import { createHash } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { whenAborted } from '../../../base/abort.js';
import type { Progress } from '../../../dispatcher/types.js';
import { DamagedError, untilDigest } from '../digest.js';
import type { Held } from '../messages.js';
import type { Receive } from '../transfer.js';
import { flushFolder } from './descriptors.js';
import { ifMissing } from './disk-error.js';
import { claim, heldFor } from './parts.js';
import { checkReplaceable, type Target, TargetFile } from './target-file.js';

export interface OneFile extends Pick<Target, 'path' | 'label' | 'resumable' | 'maxBytes'> {
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

/** Runs `talk` as the file's only writer. It must end when its signal aborts. */
export async function storeOneFile<Result>(
  { signal, onProgress, ...file }: OneFile,
  talk: (held: Held, receive: Receive, signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const { path, label } = file;
  const transfer = new AbortController();
  const receive: Receive = async ({ offset, size: total }, chunks) => {
    const old = await stat(path).catch(ifMissing);
    checkReplaceable(old, label);
    const checkStated = (wrong: boolean): void => {
      if (wrong)
        throw new DamagedError(
          'INVALID_ARGUMENT',
          `"${label}" does not have its stated ${total} bytes`,
        );
    };
    const target = { ...file, old, mayHaveParts: true };
    const stored = await TargetFile.write(target, offset, transfer.signal, async (part) => {
      onProgress?.({ bytes: part.size, total });
      const sha256 = await untilDigest(chunks, async (bytes) => {
        await part.add(bytes);
        checkStated(total !== undefined && part.size > total);
        onProgress?.({ bytes: part.size, total });
      });
      checkStated(total !== undefined && part.size < total);
      return sha256;
    });
    await flushFolder(dirname(path));
    return { path: label, ...stored };
  };
  if (signal?.aborted) transfer.abort(signal.reason);
  const unwatch = signal && whenAborted(signal, () => transfer.abort(signal.reason));
  let release: (() => void) | undefined;
  try {
    release = await claim(path, label, { transfer, stop: transfer });
    const held = file.resumable ? await heldFor(path, transfer.signal) : undefined;
    const none = { offset: 0, sha256: createHash('sha256').digest('hex') };
    return await talk(held ?? none, receive, transfer.signal);
  } finally {
    release?.();
    unwatch?.();
  }
}
