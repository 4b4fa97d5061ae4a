import type { Link } from './link.js';
import type { Inbox } from './receive/inbox.js';
import type { Outbox } from './send/outbox.js';

/** One direction of an open stream. A duplex stream has two, with the same `id`. */
export interface StreamStats {
  /** Unique among the connection's open streams. */
  id: number;
  /** Its handler's. */
  name: string;
  /** As seen from this side. */
  direction: 'send' | 'receive';
  /** Bytes that have arrived. */
  bytes: number;
  /** Undefined if the size is not known. */
  total: number | undefined;
}

/** A connection at one moment. */
export interface Stats {
  /** Undefined until something has been acknowledged. */
  roundTripMs: number | undefined;
  /** The rate that we send bulk at, in bytes per second. Undefined unless we have filled the link lately. */
  bandwidth: number | undefined;
  /** Sent and not yet acknowledged. */
  bytesInFlight: number;
  /** Frame bytes over the whole session, acknowledgements aside. */
  bytesSent: number;
  /** As `bytesSent`, the other way. */
  bytesReceived: number;
  /** Messages that are queued, or that await the other side's result. */
  pendingSends: number;
  /** Messages that our handlers have not finished. */
  pendingReceives: number;
  /** What waits to be sent, as counted against `maxQueuedBytes`. */
  queuedBytes: number;
  /** Received, and not yet taken by a sink. */
  bufferedBytes: number;
  /** Credit lent to streams, as counted against `maxBufferedBytes`. */
  reservedBytes: number;
  /** Those that are open. */
  streams: StreamStats[];
}

export function statsOf(link: Link | undefined, outbox: Outbox, inbox: Inbox, lent: number): Stats {
  const streams: StreamStats[] = [];
  let bufferedBytes = 0;
  for (const message of [...outbox.started.toArray(), ...inbox.arrivals.toArray()]) {
    const { id, inflow, outflow, size: total } = message;
    const { name } = 'envelope' in message ? message.envelope : message;
    if (outflow) streams.push({ id, name, direction: 'send', bytes: outflow.arrivedBytes, total });
    if (inflow)
      streams.push({ id, name, direction: 'receive', bytes: inflow.receivedBytes, total });
    bufferedBytes += inflow?.bufferedBytes ?? 0;
  }
  return {
    roundTripMs: link?.pacer.roundTripMs,
    bandwidth: link?.pacer.bytesPerSecond,
    bytesInFlight: link?.log.inFlight ?? 0,
    bytesSent: link?.log.sent ?? 0,
    bytesReceived: link?.received ?? 0,
    pendingSends: outbox.size,
    pendingReceives: inbox.arrivals.size,
    queuedBytes: outbox.queuedBytes,
    bufferedBytes,
    reservedBytes: lent,
    streams,
  };
}
