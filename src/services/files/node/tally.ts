// Turns what is heard of a transfer's entries into its progress, its reports and its result.
import { coded, MuxlineError } from '../../../base/errors.js';
import { errorIn } from '../../../service/fields.js';
import type { CopyOptions, EntryReport, TransferResult } from '../transfer.js';
import type { Done, Listed, Note, Watcher } from './tree/messages.js';

export class Tally implements Watcher {
  /** Aborts if a callback of the user's fails. */
  readonly stop = new AbortController();
  readonly #result: TransferResult;
  /** What has been counted as progress of each file that is under way. */
  readonly #counted = new Map<Listed, number>();
  #bytes = 0;
  #total = 0;
  #failures = 0;
  #firstFailure: MuxlineError | undefined;
  /** Whether it is all of one file, or of a folder that has failed. */
  #alone = false;

  constructor(
    path: string,
    private readonly several: boolean,
    private readonly options: CopyOptions,
  ) {
    this.#result = { path, size: 0, reusedBytes: 0, files: 0, skipped: [] };
    if (options.delete) this.#result.deleted = 0;
  }

  /** Nothing has been done yet, and the entries will be listed again. */
  restart(): void {
    this.#total = 0;
  }

  listed({ size = 0 }: Listed): void {
    this.#total += size;
  }

  reached(entry: Listed, bytes: number): void {
    const counted = this.#counted.get(entry) ?? 0;
    // A file may be longer than it was listed as, and may be sent twice.
    const now = Math.max(counted, Math.min(bytes, entry.size ?? 0));
    this.#counted.set(entry, now);
    this.#bytes += now - counted;
    const { onProgress } = this.options;
    if (onProgress)
      this.#call('onProgress', () => onProgress({ bytes: this.#bytes, total: this.#total }));
  }

  done(entry: Listed, { outcome, size = 0, reusedBytes = 0, ...done }: Done): void {
    const result = this.#result;
    const whole = entry.depth === 0 && !this.several;
    if (entry.kind === 'file') {
      this.reached(entry, Infinity);
      this.#counted.delete(entry);
    }
    if (outcome === 'left') return;
    if (outcome === 'skipped')
      result.skipped.push(
        this.several ? entry.path : entry.path.slice(entry.path.indexOf('/') + 1),
      );
    if (entry.kind === 'file' && outcome !== 'failed') {
      result.files++;
      result.size += size;
      result.reusedBytes += reusedBytes;
      if (whole) Object.assign(result, { path: done.path ?? result.path, sha256: done.sha256 });
    }
    const unexplained = { code: 'HANDLER_FAILED', message: `"${entry.path}" was not copied` };
    const error = outcome === 'failed' ? errorIn(done.error ?? unexplained) : undefined;
    this.#alone ||= whole && error !== undefined;
    this.#report({ path: entry.path, type: entry.kind, outcome }, error);
  }

  noted({ path, kind: type, error }: Note): void {
    if (!error) this.#result.deleted = (this.#result.deleted ?? 0) + 1;
    this.#report({ path, type, outcome: error ? 'failed' : 'deleted' }, error && errorIn(error));
  }

  /** Throws if any entry has failed. */
  result(): TransferResult {
    if (this.stop.signal.aborted) throw this.stop.signal.reason;
    const first = this.#firstFailure;
    const { files, deleted, skipped } = this.#result;
    if (!first) return { ...this.#result, skipped: skipped.sort() };
    if (this.#alone) throw first;
    const failed = this.#failures === 1 ? 'One entry' : `${this.#failures} entries`;
    const rest = `${files} file${files === 1 ? '' : 's'} did not`;
    const spared = deleted === 0 ? ', and nothing was deleted' : '';
    const which = this.#failures === 1 ? '' : 'The first: ';
    const message = `${failed} failed, ${rest}${spared}. ${which}${first.message}`;
    throw new MuxlineError(first.code, message, { cause: first });
  }

  #report(about: EntryReport, error: MuxlineError | undefined): void {
    if (error) this.#failures++;
    this.#firstFailure ??= error;
    const { onEntry } = this.options;
    const path = about.path.replace(/^\//, '') || '.';
    if (onEntry) this.#call('onEntry', () => onEntry({ ...about, path, ...(error && { error }) }));
  }

  #call(name: string, callback: () => unknown): void {
    const fail = (error: unknown): void =>
      this.stop.abort(coded(error, 'CANCELED', `${name} threw`));
    try {
      const result = this.stop.signal.aborted || callback();
      if (result instanceof Promise) result.catch(fail);
    } catch (error) {
      fail(error);
    }
  }
}
