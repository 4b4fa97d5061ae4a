import { describe, invalidArgument } from '../../base/errors.js';
import { checkDepth } from '../../service/fields.js';

export const SEND = 'muxline/bus/send';
export const LAST = 'muxline/bus/last';

/** Any JSON object. One that arrives is another's word: check it. */
// biome-ignore lint/suspicious/noExplicitAny: as for JSON.parse, only the caller knows the shape
export type BusMessage = Record<string, any>;

/** What `getLastMessage` gives. */
export interface LastMessage {
  /** How many messages the bus has carried. */
  count: number;
  /** Null until there has been one. */
  message: BusMessage | null;
}

/** The JSON text of an object. Text is checked and kept as it is, so no number loses a digit. */
export function busText(message: unknown): string {
  try {
    const text: string | undefined =
      typeof message === 'string' ? message.trim() : JSON.stringify(message);
    checkDepth(text ?? '');
    if (typeof message === 'string') JSON.parse(text);
    if (text?.startsWith('{')) return text;
  } catch (error) {
    throw invalidArgument(
      `The message is not JSON: ${describe(error).slice(0, 200).replace(/\s+/g, ' ')}`,
    );
  }
  throw invalidArgument('The message must be a JSON object, as in {"type": "subject"}');
}
