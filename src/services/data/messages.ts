// The data service on the wire. docs/protocol.md gives the order in which these are said.
import { fieldsOf, isCount, isFlag, isRecord, isText, optional } from '../../service/fields.js';

export const GET = 'muxline/data/get';

/** Which of a kind's items, and how. Each kind may take further options of its own. */
export interface DataOptions {
  /** Which of the kind's items. */
  name?: string;
  /** The space to give it in. */
  space?: string;
  /** Gives the names on offer in place of an item. */
  index?: boolean;
  /** Any others that the kind takes. */
  [option: string]: unknown;
}

/** A subject's id. */
export type Subject = string | number;

export const request = fieldsOf<{
  kind: string;
  subject?: Subject;
  options?: DataOptions;
  content?: boolean;
}>('a request for data', {
  kind: isText,
  subject: optional((value): value is Subject => isText(value) || isCount(value)),
  options: optional(isRecord),
  content: optional(isFlag),
});

/** A file has a name. */
export const head = fieldsOf<{ size: number; file?: string; modifiedMs?: number }>(
  "an item's head",
  {
    size: isCount,
    file: optional(isText),
    modifiedMs: optional((value): value is number => typeof value === 'number'),
  },
);
