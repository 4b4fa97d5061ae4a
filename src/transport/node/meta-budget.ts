import { MuxlineError } from '../../base/errors.js';
import { MAX_META_VALUES } from '../../base/limits.js';
import type { Session } from '../../session/session.js';

/** A meta of no more values than this takes little more memory than its message does anyway. */
const FREE_VALUES = 32;

/** Parsed JSON may take twenty times the memory of its text, so a client's unfinished messages share a bound on it. */
export function boundMetas(session: Session): void {
  const route = session.onArrival;
  let held = 0;
  session.onArrival = (arrival) => {
    const values = valuesIn(arrival.meta);
    if (values > FREE_VALUES) {
      held += values;
      arrival.whenSettled(() => {
        held -= values;
      });
      if (held > MAX_META_VALUES) {
        const why = `The metas of unfinished messages hold more than ${MAX_META_VALUES} values. Let earlier messages finish`;
        return arrival.fail(new MuxlineError('LIMIT_EXCEEDED', why));
      }
    }
    route(arrival);
  };
}

/** Without recursion, since it may nest as deep as it is long. */
function valuesIn(meta: unknown): number {
  if (typeof meta !== 'object') return 0;
  let count = 0;
  for (const left = [meta]; left.length > 0; ) {
    for (const inner of Object.values(left.pop() ?? [])) {
      count++;
      if (typeof inner === 'object') left.push(inner);
    }
  }
  return count;
}
