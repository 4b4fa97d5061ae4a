import { coded, type ErrorCode, MuxlineError } from '../../../base/errors.js';

const MEANINGS: Record<string, [ErrorCode, string]> = {
  ENOENT: ['NOT_FOUND', 'there is no such file or folder'],
  ENOTDIR: ['NOT_FOUND', 'a part of the path is a file, not a folder'],
  EEXIST: ['INVALID_ARGUMENT', 'a file is where a folder should be'],
  EISDIR: ['INVALID_ARGUMENT', 'it is a folder'],
  ENOTEMPTY: ['INVALID_ARGUMENT', 'the folder is not empty. Remove it recursively'],
  ENAMETOOLONG: ['INVALID_ARGUMENT', 'the name is too long'],
  ELOOP: ['FORBIDDEN', 'it is a symbolic link that cannot be followed'],
  EACCES: ['FORBIDDEN', 'permission is denied'],
  EPERM: ['FORBIDDEN', 'permission is denied'],
  EROFS: ['FORBIDDEN', 'the disk is read-only'],
  ENOSPC: ['LIMIT_EXCEEDED', 'the disk is full'],
  EDQUOT: ['LIMIT_EXCEEDED', 'the disk quota is used up'],
  EFBIG: ['LIMIT_EXCEEDED', 'the file is larger than the disk allows'],
  EXDEV: ['INVALID_ARGUMENT', 'the two paths are on different disks'],
  ENFILE: ['LIMIT_EXCEEDED', 'too many files are open on the machine'],
  EMFILE: ['LIMIT_EXCEEDED', 'too many files are open'],
};

export function systemCode(error: unknown): string | undefined {
  const { syscall, code } = Object(error) as NodeJS.ErrnoException;
  return syscall === undefined ? undefined : code;
}

/** For `catch`: a path that is not there gives undefined. */
export function ifMissing(error: unknown): undefined {
  if (systemCode(error) === 'ENOENT') return undefined;
  throw error;
}

export function isOutOfSpace(error: unknown): boolean {
  return ['ENOSPC', 'EDQUOT', 'EFBIG'].includes(systemCode(error) ?? '');
}

/** Gives the system's error a code and plain words. Its own text would give away the hub's paths. */
export function diskError(action: string, cause: unknown): MuxlineError {
  const found = systemCode(cause);
  if (found === undefined) return coded(cause, 'HANDLER_FAILED', `Cannot ${action}`);
  const [code, why] = MEANINGS[found] ?? ['HANDLER_FAILED', 'the system reported an error'];
  return new MuxlineError(code, `Cannot ${action}: ${why} (${found})`, { cause });
}

export async function onDisk<Result>(action: string, work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (cause) {
    throw systemCode(cause) === undefined ? cause : diskError(action, cause);
  }
}
