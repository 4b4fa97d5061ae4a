import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Run last to first by the leak check. */
export const cleanups: (() => unknown)[] = [];

export function closeLater<Closable extends { close(options?): unknown }>(closable: Closable) {
  cleanups.push(() => closable.close());
  return closable;
}

export function scratchFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'muxline-test-')));
  cleanups.push(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
