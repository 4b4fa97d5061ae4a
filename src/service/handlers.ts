import { MuxlineError } from '../base/errors.js';
import { MAX_REGISTRATIONS } from '../base/limits.js';
import type { Dispatcher } from '../dispatcher/dispatcher.js';
import type { Incoming } from '../dispatcher/types.js';

export type Handlers<State> = Record<
  string,
  (state: State, bytes: Uint8Array, incoming: Incoming) => unknown
>;

/**
 * Sets handlers that share one state. That is made on first use, since most peers may be idle.
 * `unawaited` names the handler whose results nobody is in a hurry for.
 */
export function onMessages<State>(
  dispatcher: Dispatcher,
  make: () => State,
  handlers: Handlers<State>,
  unawaited: string,
): () => State {
  let made: State | undefined;
  const state = (): State => {
    made ??= make();
    return made;
  };
  const handler = dispatcher.bytesCollectorGenerator((bytes, incoming) =>
    handlers[incoming.name]?.(state(), bytes, incoming),
  );
  for (const name of Object.keys(handlers)) {
    dispatcher.setHandler(name, handler, { delayResults: name === unawaited });
  }
  return state;
}

/** Before a peer's table of responders, subscriptions or publishers takes `id`. */
export function checkRoom(table: Map<number, unknown>, id: number, what: string): void {
  if (table.has(id)) throw new MuxlineError('INVALID_ARGUMENT', `Two ${what} have the id ${id}`);
  if (table.size < MAX_REGISTRATIONS) return;
  throw new MuxlineError('LIMIT_EXCEEDED', `A peer may have ${MAX_REGISTRATIONS} ${what} at once`);
}
