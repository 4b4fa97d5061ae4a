// Takes each frame about a message that is under way to that message.
import { knownCode, MuxlineError, protocolError } from '../base/errors.js';
import type { Frame } from '../wire/frames.js';
import type { Arrival } from './receive/arrival.js';
import type { Inbox } from './receive/inbox.js';
import type { Outgoing } from './send/lane.js';
import type { Outbox } from './send/outbox.js';
import type { Runtime } from './settings.js';

export interface Messages {
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly runtime: Runtime;
  readonly over: boolean;
}

export function routeToMessage(frame: Frame, messages: Messages): void {
  const { inbox, outbox, runtime } = messages;
  switch (frame.type) {
    case 'data':
    case 'want':
    case 'end': {
      const stream = find(frame.id, messages);
      if (stream && !stream.inflow) throw protocolError(`message ${frame.id} takes no data`);
      if (frame.type === 'want') runtime.expectBulk?.();
      stream?.inflow?.receive(frame);
      break;
    }
    case 'credit':
      runtime.expectBulk?.();
      find(frame.id, messages)?.outflow?.addCredit(frame.bytes);
      break;
    case 'done':
      for (let index = 0; index < frame.count && !messages.over; index++) {
        outbox.finish(frame.id + 2 * index);
      }
      break;
    case 'fail':
      outbox.finish(
        frame.id,
        new MuxlineError(knownCode(frame.code, 'HANDLER_FAILED'), frame.message),
      );
      break;
    case 'cancel':
      inbox.arrivals
        .get(frame.id)
        ?.cancel(new MuxlineError('CANCELED', `The sender gave up: ${frame.message}`));
      break;
  }
}

/** Undefined for a message that is over: its frames may still have been on their way. */
function find(id: number, { inbox, outbox }: Messages): Arrival | Outgoing | undefined {
  const ours = id % 2 === outbox.nextId % 2;
  if (id === 0 || id >= (ours ? outbox : inbox).nextId) {
    throw protocolError(`stream ${id} was never opened`);
  }
  return ours ? outbox.started.get(id) : inbox.arrivals.get(id);
}
