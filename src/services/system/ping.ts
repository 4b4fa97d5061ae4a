import type { Dispatcher } from '../../dispatcher/dispatcher.js';

/** Takes any message and does nothing, so a send's time is one round trip. */
export const PING = 'muxline/ping';

export function servePing(dispatcher: Dispatcher): void {
  dispatcher.setHandler(
    PING,
    dispatcher.bytesCollectorGenerator(() => {}),
  );
}

/** Takes a stream of any size and keeps none of it, to measure a link by. */
export const DISCARD = 'muxline/discard';
