import { callReporting, type MuxlineError } from '../../base/errors.js';
import type { Message } from '../../service/message.js';
import type { Subscription } from './subscription.js';

/** A callback that is being called. It is restored after a rejoin. */
export interface Listening {
  /** Stops the calls at once. */
  close(): Promise<void>;
  /** Messages that it has missed by being behind, where that is allowed. */
  readonly dropped: number;
  /** Resolves when it is called no more: with an error, unless that was asked for. */
  readonly closed: Promise<MuxlineError | undefined>;
}

/** Calls in order, without waiting for one call to settle. One that throws is reported, and no more. */
export function listenTo<Readable>(
  subscription: Subscription<Readable>,
  take: (message: Message<Readable>) => unknown,
): Listening {
  const run = async (): Promise<undefined> => {
    for await (const message of subscription) callReporting('callback', () => take(message));
  };
  const ended = (error: MuxlineError): MuxlineError => {
    // Nothing else would tell a peer that is still joined.
    if (['SLOW_CONSUMER', 'LIMIT_EXCEEDED', 'MESSAGES_LOST'].includes(error.code))
      console.error('A Muxline callback is called no more:', error);
    return error;
  };
  return {
    close: () => subscription.close(),
    closed: run().catch(ended),
    get dropped() {
      return subscription.dropped;
    },
  };
}
