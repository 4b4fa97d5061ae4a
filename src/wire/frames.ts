// The frame model that both framings share. docs/protocol.md gives the bytes.

/** The default comes first. */
export const FRAMINGS = ['end-sequence', 'length'] as const;
/** How a frame's payload is delimited. */
export type Framing = (typeof FRAMINGS)[number];

/** In the order of their numbers on the wire. */
export const PRIORITIES = ['normal', 'high', 'low'] as const;
/** A message's share of the link while others compete for it. */
export type Priority = (typeof PRIORITIES)[number];

/** An `ordered` stream is a large string or byte message, which keeps its place among small ones. */
export const STREAM_KINDS = ['stream', 'ordered', 'duplex'] as const;
export type StreamKind = (typeof STREAM_KINDS)[number];

/** Set in a frame's first byte when a payload follows the header. */
export const HAS_PAYLOAD = 0x80;

export const TYPE = {
  part: 0,
  ack: 1,
  message: 2,
  open: 3,
  data: 4,
  end: 5,
  credit: 6,
  want: 7,
  done: 8,
  fail: 9,
  cancel: 10,
  ping: 11,
  closing: 12,
  goodbye: 13,
} as const;

export interface AckFrame {
  type: 'ack';
  /** Bytes of all whole frames received in this session, acknowledgements aside. */
  received: number;
  /** When the last of them arrived, on the receiver's own clock. */
  timeUs: number;
  /** How long after that this frame was written. */
  delayUs: number;
}

export interface MessageFrame<Payload = Uint8Array> {
  type: 'message';
  id: number;
  name: string;
  /** JSON text, or empty. */
  meta: string;
  payload: Payload;
}

export interface OpenFrame {
  type: 'open';
  id: number;
  name: string;
  meta: string;
  kind: StreamKind;
  priority: Priority;
  size: number | undefined;
}

export interface Reason {
  code: string;
  message: string;
}

/** Frames that move a stream's bytes, sent by whichever side writes them. */
export type DataFrame =
  // Of one that arrived in several pieces, `payload` is the last and `earlier` has the others.
  | { type: 'data'; id: number; payload: Uint8Array; earlier?: Uint8Array[] }
  | { type: 'end'; id: number }
  | { type: 'want'; id: number; window: number; returned: number };

export type Frame<Payload = Uint8Array> =
  | AckFrame
  | MessageFrame<Payload>
  | OpenFrame
  | DataFrame
  | { type: 'credit'; id: number; bytes: number }
  | { type: 'done'; id: number; count: number }
  | ({ type: 'fail' | 'cancel'; id: number } & Reason)
  | { type: 'ping' | 'closing' }
  | ({ type: 'goodbye' } & Reason);

/** A message may be written straight from text, which needs no scan. */
export type OutgoingFrame = Frame<Uint8Array | string>;
export type IncomingFrame = Frame | { type: 'unknown' };

/** In front of a call's name, which keeps it apart from other handlers. So a release without calls refuses one at once. */
export const CALL = 'muxline/call/';
/** JSON: `{ticket, value}` or `{ticket, error}`, `[ticket, value, …]` for several, or `{event, value}`. */
export const ANSWER = 'muxline/answer';
/** An answer that is bytes, which may be many. Its meta is `{ticket}`. */
export const BYTES_ANSWER = 'muxline/answer/bytes';

/** An answer finishes what is under way, so a close does not refuse it. */
export function isAnswer(name: string): boolean {
  return name.startsWith(ANSWER);
}
