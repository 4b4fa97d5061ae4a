import type { Readable } from 'node:stream';
import { MuxlineError } from '../src/index.js';

/** Up to this much is sent whole, so that whoever gets it can call `text()`. */
const WHOLE_BYTES = 1024 * 1024;
/** No subscriber takes a longer message by default. */
const LONGEST_LINE = 64 * 1024 * 1024;
const [LF, CR] = [0x0a, 0x0d];

/** All the bytes if there are few, and otherwise the chunks as they come. */
export async function wholeOrStream(
  source: AsyncIterable<Buffer>,
): Promise<Buffer | AsyncIterable<Buffer>> {
  const chunks = source[Symbol.asyncIterator]();
  const first: Buffer[] = [];
  for (let size = 0; size <= WHOLE_BYTES; ) {
    const { done, value } = await chunks.next();
    if (done) return Buffer.concat(first);
    first.push(value);
    size += value.length;
  }
  return (async function* () {
    yield* first.splice(0);
    yield* { [Symbol.asyncIterator]: () => chunks };
  })();
}

/** Lines without their LF or CRLF, and with their bytes otherwise as they are. */
export async function* linesOf(source: Readable): AsyncGenerator<Buffer> {
  let parts: Buffer[] = [];
  let size = 0;
  let first = true;
  const take = (): Buffer => {
    const line = Buffer.concat(parts);
    const marked = first && line.subarray(0, 3).toString() === '\ufeff';
    [parts, size, first] = [[], 0, false];
    return line.subarray(marked ? 3 : 0, line.at(-1) === CR ? -1 : undefined);
  };
  for await (const chunk of source as AsyncIterable<Buffer>) {
    let start = 0;
    for (let end = chunk.indexOf(LF); end >= 0; end = chunk.indexOf(LF, start)) {
      parts.push(chunk.subarray(start, end));
      start = end + 1;
      yield take();
    }
    parts.push(chunk.subarray(start));
    size += chunk.length - start;
    if (size > LONGEST_LINE) {
      throw new MuxlineError('LIMIT_EXCEEDED', `A line is longer than ${LONGEST_LINE} bytes`);
    }
  }
  if (size > 0) yield take();
}
