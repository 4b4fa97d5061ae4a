// Files that hold tokens or keys.
import { createHash, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { MuxlineError } from '../src/index.js';

export const OWNER_ONLY = 0o600;

/** A hub hides what has this form in its log, though it knows only the hash. */
export function newToken(): { token: string; hash: string } {
  const token = `mxt_${randomBytes(24).toString('base64url')}`;
  return { token, hash: `sha256:${createHash('sha256').update(token).digest('hex')}` };
}

/**
 * Replaces a file whole or not at all, and keeps its owner and permissions. The draft is also the lock, so of two
 * commands at once neither undoes the other's change.
 */
export function rewrite(given: string, newText: () => string): void {
  const old = fs.statSync(given, { throwIfNoEntry: false });
  const path = old ? fs.realpathSync(given) : given;
  const draft = `${path}.new`;
  const fd = lock(draft, given);
  try {
    fs.writeFileSync(fd, newText());
    if (old) fs.fchmodSync(fd, old.mode & 0o777);
    const own = fs.fstatSync(fd);
    if (old && (old.uid !== own.uid || old.gid !== own.gid)) fs.fchownSync(fd, old.uid, old.gid);
    fs.fsyncSync(fd);
    fs.renameSync(draft, path);
  } catch (error) {
    fs.rmSync(draft);
    throw error;
  } finally {
    fs.closeSync(fd);
  }
}

const LOCK_TRIES = 40;
const LOCK_PAUSE_MS = 50;

function lock(draft: string, path: string): number {
  for (let tries = 1; ; tries++) {
    try {
      return fs.openSync(draft, 'wx', OWNER_ONLY);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code !== 'EEXIST')
        throw new MuxlineError(
          code === 'ENOENT' ? 'NOT_FOUND' : 'FORBIDDEN',
          `Cannot write beside ${path} (${code})`,
        );
      if (tries === LOCK_TRIES)
        throw new MuxlineError(
          'TIMEOUT',
          `Another command is changing ${path}. If none is, remove ${draft}`,
        );
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, LOCK_PAUSE_MS);
    }
  }
}
