// The text that a POST to the bus carries, in any of the forms that clients send it.
import type { IncomingMessage } from 'node:http';
import { Busboy } from '@fastify/busboy';
import { invalidArgument, MuxlineError } from '../../base/errors.js';
import type { Account, Steps } from '../../service/account.js';

const [SPACE, PERCENT, PLUS] = [0x20, 0x25, 0x2b];
const KEY = 'message=';
const STEP_BYTES = 64 * 1024;
/** Of a form. Further ones are not read. */
const MOST_PARTS = 1000;
/** By byte; NaN for any other. */
const HEX_DIGITS = new Float32Array(256).map((_, byte) =>
  Number.parseInt(String.fromCharCode(byte), 16),
);

/** Bounds one body, and all that are being read at once. */
export class Bodies {
  #held = 0;

  constructor(
    private readonly maxMessageBytes: number,
    private readonly maxHeldBytes: number,
  ) {}

  /** The body counts until `use` has settled. */
  async read<Result>(
    request: IncomingMessage,
    account: Account,
    use: (json: Buffer) => Promise<Result>,
  ): Promise<Result> {
    const chunks: Buffer[] = [];
    let size = 0;
    try {
      const coding = request.headers['content-encoding'] || 'identity';
      if (coding.toLowerCase() !== 'identity')
        throw invalidArgument(`The body is in the encoding ${coding}. Send it uncompressed`);
      this.#check(Number(request.headers['content-length'] ?? 0));
      for await (const chunk of request.iterator({ destroyOnReturn: false })) {
        size += chunk.length;
        this.#held += chunk.length;
        this.#check(size);
        if (this.#held > this.maxHeldBytes && this.#held > size) {
          throw new MuxlineError(
            'CONNECTION_FAILED',
            'Too much is being posted at once. Try again',
          );
        }
        // Joined now and then, so that a body in tiny pieces costs no more than its bytes.
        if (chunks.push(chunk) % 1024 === 0 && size < 1024 * chunks.length)
          chunks.push(Buffer.concat(chunks.splice(0)));
      }
      return await use(
        await messageIn(
          Buffer.concat(chunks.splice(0)),
          request.headers['content-type'] ?? '',
          account,
        ),
      );
    } finally {
      this.#held -= size;
    }
  }

  #check(size: number): void {
    if (size <= this.maxMessageBytes) return;
    throw new MuxlineError(
      'LIMIT_EXCEEDED',
      `The body is larger than maxMessageBytes (${this.maxMessageBytes})`,
    );
  }
}

async function messageIn(body: Buffer, type: string, account: Account): Promise<Buffer> {
  const multipart = /^\s*multipart\/form-data/i.test(type);
  // curl calls any body a form unless it is told otherwise.
  const urlEncoded =
    /^\s*application\/x-www-form-urlencoded/i.test(type) &&
    !/^\s*\{/.test(body.toString('utf8', 0, 64));
  if (!multipart && !urlEncoded) {
    if (body.length === 0) throw missing();
    return body;
  }
  const field = await (multipart
    ? multipartField(body, type)
    : account.inSlices(urlEncodedField(body)));
  if (field === undefined) throw missing();
  return field;
}

/** By hand, because the standard parser replaces what is not UTF-8 without a word. */
function* urlEncodedField(body: Buffer): Steps<Buffer | undefined> {
  const key =
    body.toString('latin1', 0, KEY.length) === KEY ? 0 : body.indexOf(`&${KEY}`) + 1 || -1;
  if (key < 0) return undefined;
  const next = body.indexOf('&', key);
  const bytes = body.subarray(key + KEY.length, next < 0 ? undefined : next);
  let end = 0;
  for (let at = 0; at < bytes.length; at++) {
    if (end % STEP_BYTES === 0) yield;
    const byte = bytes[at] as number;
    const escaped =
      byte === PERCENT ? 16 * digitOf(bytes[at + 1]) + digitOf(bytes[at + 2]) : Number.NaN;
    if (escaped >= 0) at += 2;
    bytes[end++] = escaped >= 0 ? escaped : byte === PLUS ? SPACE : byte;
  }
  return bytes.subarray(0, end);
}

function digitOf(byte = 0): number {
  return HEX_DIGITS[byte] as number;
}

async function multipartField(body: Buffer, type: string): Promise<Buffer | undefined> {
  const chunks = await new Promise<Buffer[] | undefined>((resolve, reject) => {
    let found: Buffer[] | undefined;
    // As a file, a part's bytes come as they were sent, and what is not UTF-8 can be refused.
    const options = {
      headers: { 'content-type': type },
      isPartAFile: () => true,
      limits: { parts: MOST_PARTS },
    };
    const parser = new Busboy(options)
      .on('file', (name, part) => {
        const pieces: Buffer[] = [];
        if (name === 'message') found ??= pieces;
        part.on('data', (piece) => pieces.push(piece)).on('error', reject);
      })
      .on('finish', () => resolve(found))
      .on('error', reject);
    const feed = (at: number): void => {
      if (at >= body.length) parser.end();
      else
        parser.write(body.subarray(at, at + STEP_BYTES), () => setImmediate(feed, at + STEP_BYTES));
    };
    feed(0);
  }).catch(() => {
    throw invalidArgument('The multipart form is malformed');
  });
  return chunks && Buffer.concat(chunks);
}

function missing(): MuxlineError {
  return invalidArgument(
    'The message is missing. Send JSON as the body, or as the form field "message"',
  );
}
