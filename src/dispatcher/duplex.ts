// Ties each end of a duplex stream to its message. The accepting end reports the result, once it
// has sent its own end, has handed on the other's, and its handler has settled.

import type { Clock } from '../base/clock.js';
import { coded, MuxlineError } from '../base/errors.js';
import type { Arrival } from '../session/receive/arrival.js';
import { Inflow } from '../session/receive/inflow.js';
import { Outgoing } from '../session/send/lane.js';
import { Outflow } from '../session/send/outflow.js';
import { Channel } from './channel.js';
import { IncomingMessage } from './delivery.js';
import { handlerFailure } from './handler-failure.js';
import type { Sender } from './sender.js';
import type { Incoming, SendOptions } from './types.js';

export type WrapChannel<Duplex> = (channel: Channel) => Duplex;

export function openDuplex<Duplex>(
  sender: Sender,
  wrap: WrapChannel<Duplex>,
  name: string,
  options: SendOptions,
): Duplex {
  const { session } = sender;
  const message = new Outgoing(sender.envelope(name, options), 'duplex', undefined);
  const inflow = new Inflow(session);
  const outflow = new Outflow(session, message.envelope.priority);
  message.inflow = inflow;
  message.outflow = outflow;
  const channel = new Channel(inflow, outflow, {
    complete: () => {},
    abort: (thrown = 'it was destroyed before its end') =>
      session.outbox.cancel(message, coded(thrown, 'CANCELED', `The stream to "${name}" stopped`)),
  });
  const stream = wrap(channel);
  sender.submit(message, 0, options, (error) => channel.settle(error));
  return stream;
}

export function acceptDuplex<Duplex>(
  arrival: Arrival,
  clock: Clock,
  wrap: WrapChannel<Duplex>,
  handler: (stream: Duplex, incoming: Incoming) => unknown,
): void {
  const { name } = arrival;
  const fail = (thrown: unknown): void => arrival.fail(handlerFailure(name, thrown));
  const channel = new Channel(arrival.inflow as Inflow, arrival.outflow as Outflow, {
    complete: () => arrival.finish(),
    abort: (thrown) => {
      if (thrown !== undefined) return fail(thrown);
      // A handler that throws inside `for await` destroys the stream first. Its error is the one
      // worth reporting, and it follows within this turn.
      const why = `Handler "${name}" destroyed its stream before the end`;
      clock.afterIo(() => arrival.fail(new MuxlineError('CANCELED', why)));
    },
  });
  const stream = wrap(channel);
  arrival.whenSettled(() => channel.settle(arrival.error));
  const run = async (): Promise<unknown> => handler(stream, new IncomingMessage(arrival));
  arrival.holdFor(run().catch(fail));
}
