// The end of an app's output. Taking a piece costs next to nothing, and only what is drawn is decoded,
// so no rate of output can hold up the page.
import type { AppOutput } from '../../browser.js';
import { size } from '../format.js';

const KEPT_BYTES = 128 * 1024;
const KEPT_PIECES = 4096;
const SHOWN_LINES = 1000;
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are a terminal's colours and moves
const ESCAPES = /\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[ -/]*[0-~])/g;

export interface Stretch {
  kind: 'stdout' | 'stderr' | 'gap';
  text: string;
}

export class Tail {
  /** Whether there was more than `read` gives. */
  cut = false;
  #pieces: AppOutput[] = [];
  #bytes = 0;

  add(piece: AppOutput): void {
    // A copy, since a view would keep its whole buffer alive.
    const bytes = piece.bytes.slice(-KEPT_BYTES);
    this.cut ||= bytes.length < piece.bytes.length;
    this.#pieces.push({ ...piece, bytes });
    this.#bytes += bytes.length;
    if (this.#bytes > 2 * KEPT_BYTES || this.#pieces.length > 2 * KEPT_PIECES) this.#trim();
  }

  read(): Stretch[] {
    const decoders = { stdout: new TextDecoder(), stderr: new TextDecoder() };
    const stretches: Stretch[] = [];
    for (const { stream: kind, bytes, missedBytes } of this.#pieces) {
      if (missedBytes > 0) stretches.push({ kind: 'gap', text: `${size(missedBytes)} not kept\n` });
      const text = decoders[kind].decode(bytes, { stream: true });
      const last = stretches.at(-1);
      if (last?.kind === kind) last.text += text;
      else stretches.push({ kind, text });
    }
    return this.#lastLines(stretches).map(({ kind, text }) => ({ kind, text: plain(text) }));
  }

  #trim(): void {
    const pieces = this.#pieces;
    let first = pieces.length;
    for (this.#bytes = 0; this.#bytes < KEPT_BYTES && pieces.length - first < KEPT_PIECES; ) {
      this.#bytes += pieces[--first]?.bytes.length ?? 0;
    }
    this.#pieces = pieces.slice(first);
    this.cut = true;
  }

  #lastLines(stretches: Stretch[]): Stretch[] {
    const kept: Stretch[] = [];
    let room = SHOWN_LINES + 1;
    for (const { kind, text } of stretches.toReversed()) {
      const lines = text.split('\n');
      kept.push({ kind, text: lines.slice(-room).join('\n') });
      room -= lines.length - 1;
      if (room > 0 && kept.length < SHOWN_LINES) continue;
      this.cut = true;
      break;
    }
    return kept.reverse();
  }
}

/** As a terminal would leave it: a line that was written over, as by a progress bar, shows its last text. */
function plain(text: string): string {
  const lastOf = (line: string): string => line.split('\r').findLast(Boolean) ?? '';
  return text.replace(ESCAPES, '').split('\n').map(lastOf).join('\n');
}
