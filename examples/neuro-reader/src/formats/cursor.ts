import { readFileSync } from 'node:fs';
import { basename } from 'node:path';

/** Steps through a file of lines and big-endian numbers, as FreeSurfer's and VTK's are. */
export class Cursor {
  at = 0;

  constructor(
    private readonly path: string,
    readonly bytes: Buffer = readFileSync(path),
  ) {}

  get left(): number {
    return this.bytes.length - this.at;
  }

  fault(what: string): Error {
    return new Error(`${basename(this.path)} ${what}`);
  }

  take(size: number): Buffer {
    if (!(size >= 0 && size <= this.left)) throw this.fault('is cut short');
    this.at += size;
    return this.bytes.subarray(this.at - size, this.at);
  }

  int(): number {
    return this.take(4).readInt32BE();
  }

  /** Without its line end. */
  line(): string {
    const end = this.bytes.indexOf(0x0a, this.at);
    return this.take(end < 0 ? this.left : end + 1 - this.at)
      .toString('latin1')
      .trimEnd();
  }

  /** `count` numbers of `width` bytes each, in this machine's order. */
  swapped(count: number, width: number): ArrayBuffer {
    const { buffer } = new Uint8Array(this.take(count * width));
    if (width > 1) Buffer.from(buffer)[`swap${8 * width}` as 'swap16']();
    return buffer;
  }
}
