// Each side's first bytes: "MUXL", a 16-bit size, and a JSON object. It is the same in both
// framings and in every version, so that any two releases can at least tell why they differ.
import { type ByteOps, encodeText, viewOf } from '../base/byte-ops.js';
import { invalidArgument, knownCode, MuxlineError, protocolError } from '../base/errors.js';
import { LIMIT_RANGES, type Limits, MAX_HELLO_BYTES, MIN_CHUNK_SIZE } from '../base/limits.js';
import { FRAMINGS, type Framing, type Reason } from './frames.js';

export const VERSION = 1;

const MAGIC = [0x4d, 0x55, 0x58, 0x4c];
const PREFIX_BYTES = MAGIC.length + 2;

/** The limits that a sender has to know in order to keep them. */
export type AnnouncedLimits = Pick<Limits, 'maxFrameBytes' | 'maxOpenStreams' | 'maxPendingBytes'>;

/** The feature by which a client asks for a session that outlives its carrier. */
export const RESUME = 'resume';

/** Given by the server to a client that may resume, and sent by both when it does. */
export interface SessionPlace {
  /** The secret that proves who held the session. */
  key: string;
  /** As in an acknowledgement. */
  received: number;
  /** The client numbers its tries, so that a late one cannot displace a newer. */
  attempt: number;
}

export interface Hello {
  /** From the client, the highest that it speaks; from the server, the one in use. */
  version: number;
  framing: Framing;
  limits: AnnouncedLimits;
  features: string[];
  /** The chunk size that the client would like to receive. */
  chunkSize?: number;
  /** Anything that the client's user has to say to the server's. */
  meta?: unknown;
  /** The client's. It travels here because a browser can set no header. */
  token?: string;
  session?: SessionPlace;
}

/** What a server sends in place of its hello before it closes. */
export interface Refusal {
  version: number;
  error: Reason;
}

export function encodeHello(ops: ByteOps, hello: Hello | Refusal): Uint8Array {
  const json = encodeText(ops, JSON.stringify(hello));
  if (json.length > MAX_HELLO_BYTES) {
    throw invalidArgument(`The hello is larger than ${MAX_HELLO_BYTES} bytes`);
  }
  const bytes = ops.alloc(PREFIX_BYTES + json.length);
  bytes.set([...MAGIC, json.length >> 8, json.length & 0xff]);
  bytes.set(json, PREFIX_BYTES);
  return bytes;
}

/**
 * The hello at the start of `bytes` and its size, or undefined while it is incomplete. A refusal
 * is returned as its error; anything malformed throws PROTOCOL_ERROR.
 */
export function decodeHello(
  ops: ByteOps,
  bytes: Uint8Array,
): { hello: Hello | MuxlineError; size: number } | undefined {
  if (MAGIC.some((byte, index) => index < bytes.length && bytes[index] !== byte)) {
    throw protocolError('its first bytes are not a Muxline hello');
  }
  if (bytes.length < PREFIX_BYTES) return undefined;
  const jsonSize = viewOf(bytes).getUint16(MAGIC.length);
  if (jsonSize > MAX_HELLO_BYTES) {
    throw protocolError(`the hello is larger than ${MAX_HELLO_BYTES} bytes`);
  }
  const size = PREFIX_BYTES + jsonSize;
  if (bytes.length < size) return undefined;
  const fields = object(parseJson(ops.decode(bytes, PREFIX_BYTES, size), 'the hello'), 'content');
  return { hello: fields.error === undefined ? validate(fields) : refusal(fields.error), size };
}

export function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw protocolError(`${what} is not JSON`);
  }
}

function refusal(error: unknown): MuxlineError {
  const { code, message } = object(error, 'error');
  return new MuxlineError(
    knownCode(text(code, 'error code'), 'CONNECTION_FAILED'),
    `The server refused the connection: ${text(message, 'error message')}`,
  );
}

function validate(fields: Record<string, unknown>): Hello {
  const framing = FRAMINGS.find((known) => known === fields.framing);
  if (!framing) throw protocolError(`the hello's framing is not one of ${FRAMINGS.join(', ')}`);
  const limits = object(fields.limits, 'limits');
  const limit = (name: keyof AnnouncedLimits): number =>
    count(limits[name], name, LIMIT_RANGES[name][1]);
  const features = fields.features ?? [];
  if (!Array.isArray(features)) throw protocolError("the hello's features are not a list");
  const hello: Hello = {
    version: count(fields.version, 'version', 1),
    framing,
    limits: {
      maxFrameBytes: limit('maxFrameBytes'),
      maxOpenStreams: limit('maxOpenStreams'),
      maxPendingBytes: limit('maxPendingBytes'),
    },
    features: features.map((feature) => text(feature, 'feature')),
    meta: fields.meta,
  };
  if (fields.chunkSize !== undefined) {
    hello.chunkSize = count(fields.chunkSize, 'chunkSize', MIN_CHUNK_SIZE);
  }
  if (fields.token !== undefined) hello.token = text(fields.token, 'token');
  if (fields.session !== undefined) {
    const { key, received, attempt } = object(fields.session, 'session');
    hello.session = {
      key: text(key, 'session key'),
      received: count(received, 'received', 0),
      attempt: count(attempt, 'attempt', 0),
    };
  }
  return hello;
}

function object(value: unknown, name: string): Record<string, unknown> {
  if (typeof value === 'object' && value !== null) return value as Record<string, unknown>;
  throw protocolError(`the hello's ${name} is not an object`);
}

function text(value: unknown, name: string): string {
  if (typeof value === 'string') return value;
  throw protocolError(`the hello's ${name} is not a string`);
}

function count(value: unknown, name: string, least: number): number {
  if (typeof value === 'number' && Number.isSafeInteger(value) && value >= least) return value;
  throw protocolError(`the hello's ${name} is not a whole number of at least ${least}`);
}
