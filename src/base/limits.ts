// Limits and timers, each with its default and what happens when it trips.
import { invalidArgument } from './errors.js';

// Functions, and marked, because a bundler drops an unused call and keeps an unused product.
/* @__NO_SIDE_EFFECTS__ */
function KiB(count: number): number {
  return 1024 * count;
}
/* @__NO_SIDE_EFFECTS__ */
function MiB(count: number): number {
  return KiB(1024 * count);
}

// Fixed by the protocol. Our own sends fail with INVALID_ARGUMENT or LIMIT_EXCEEDED before they
// pass one of these; a peer that passes one is dropped with PROTOCOL_ERROR.
export const MAX_NAME_BYTES = 255;
export const MAX_META_BYTES = KiB(64);
export const MAX_HEADER_BYTES = MAX_META_BYTES + KiB(4);
export const MAX_HELLO_BYTES = KiB(16);
/** A message up to this size is one frame, and takes no stream slot. */
export const SMALL_MESSAGE_BYTES = KiB(16);
/** What a message is charged beyond its bytes, so that empty ones are bounded too. */
export const MESSAGE_OVERHEAD_BYTES = 256;
/** The credit that every stream starts with and never has to share. */
export const STREAM_FLOOR_BYTES = KiB(32);
/** Frames in a row that carry nothing: data without bytes, or a type that we do not know. */
export const MAX_EMPTY_FRAMES = 1024;

/** Chunks below this size are merged when they must wait, so each costs its bytes and no more. */
export const TINY_CHUNK_BYTES = KiB(4);
/** `sendBytes` copies up to this much, and reads a larger buffer in place. */
export const COPIED_SEND_BYTES = MiB(1);
/** Beyond `maxQueuedBytes`: room for small messages to handlers for which little waits, and for one of those. */
export const QUEUE_RESERVE_BYTES = MiB(16);
export const QUEUE_RESERVE_SHARE_BYTES = MiB(1);
/** Likewise, for sends that wait for room. */
export const WAITING_SEND_BYTES = MiB(256);
/** An error's text is cut to this many characters on the wire. */
export const MAX_REASON_LENGTH = 1000;
/** The most bulk data that is sent and not yet acknowledged. */
export const MAX_IN_FLIGHT_BYTES = MiB(32);
/** A peer that leaves this much unread or unacknowledged is dropped with LIMIT_EXCEEDED. */
export const MAX_UNACKNOWLEDGED_BYTES = 2 * MAX_IN_FLIGHT_BYTES;
/** Bulk waits while the carrier holds this much: enough to keep a socket busy for a turn. */
export const MAX_UNWRITTEN_BYTES = KiB(256);
/** The largest WebSocket message accepted. Longer batches are sent as several. */
export const MAX_WEBSOCKET_MESSAGE_BYTES = MiB(2);
/** Clients of one server that are not yet admitted. Further ones get HTTP 503. */
export const MAX_HANDSHAKES = 4096;
/** A client should send nothing but its hello before it is admitted. Beyond this it is dropped. */
export const MAX_EARLY_BYTES = KiB(64);

/** In the parsed metas of one client's unfinished messages. A further large one fails with LIMIT_EXCEEDED. */
export const MAX_META_VALUES = 1_000_000;
/** A server leaves no more than this unfinished at a client, whatever that allows: it has to remember each. */
export const MAX_PENDING_AT_CLIENT_BYTES = MiB(64);
export const MAX_STREAMS_AT_CLIENT = 65_536;

const DEFAULT_MESSAGE_BYTES = MiB(64);
export const DEFAULT_CHUNK_SIZE = KiB(64);
export const MIN_CHUNK_SIZE = KiB(1);
export const MAX_CHUNK_SIZE = MiB(4);

/** Bounds on what one connection may hold. */
export interface Limits {
  /** The largest message that a collector takes. A larger one fails with LIMIT_EXCEEDED. */
  maxMessageBytes: number;
  /** Streams that the other side may have open at once. Further ones queue at the sender. */
  maxOpenStreams: number;
  /** Unsettled callbacks per handler. Further messages wait their turn. */
  maxCallbacks: number;
  /** Credit that streams share beyond their floors. When it is used up, windows stop growing. */
  maxBufferedBytes: number;
  /** Bytes in all collectors. Beyond it, only the oldest unfinished message goes on. */
  maxCollectedBytes: number;
  /** Bytes of small messages that handlers have not finished. Further ones queue at the sender. */
  maxPendingBytes: number;
  /** Bytes of strings and copies that wait to be sent. Further sends fail with LIMIT_EXCEEDED. */
  maxQueuedBytes: number;
  /** The largest frame payload accepted. The sender keeps its chunks within it. */
  maxFrameBytes: number;
}

/** How long a connection waits for things. */
export interface Timers {
  /** A wait on a limit that sees no progress for this long fails with LIMIT_EXCEEDED. */
  limitWaitMs: number;
  /** How often a quiet link is probed. A silent one is given up within four of these. */
  heartbeatMs: number;
  /** Time to connect and exchange hellos; then CONNECTION_FAILED. */
  handshakeTimeoutMs: number;
  /** How long `close` lets messages under way finish; then they fail with CLOSED. */
  closeTimeoutMs: number;
  /** How long a session outlives a cut; then all that is pending fails with CONNECTION_LOST. */
  resumeWindowMs: number;
}

/** Bounds on what all clients of one server may hold together. */
export interface ServerLimits {
  /** Connected clients. A further one is refused with LIMIT_EXCEEDED, unless it resumes. */
  maxConnections: number;
  /** Sessions that wait for their client to return. Beyond it, the oldest is given up. */
  maxParkedSessions: number;
  /** Credit that all connections share beyond their streams' floors. */
  maxServerBufferedBytes: number;
}

export type Range = readonly [byDefault: number, least: number, most?: number];

const NO_LIMIT = Number.MAX_SAFE_INTEGER;

export const LIMIT_RANGES: Record<keyof Limits, Range> = {
  maxMessageBytes: [DEFAULT_MESSAGE_BYTES, 0],
  maxOpenStreams: [2048, 1],
  maxCallbacks: [1024, 1],
  maxBufferedBytes: [MiB(64), 0],
  maxCollectedBytes: [MiB(128), 1],
  maxPendingBytes: [MiB(16), KiB(128)],
  maxQueuedBytes: [MiB(256), 0],
  maxFrameBytes: [MAX_CHUNK_SIZE, SMALL_MESSAGE_BYTES, MAX_CHUNK_SIZE],
};

export const SERVER_LIMIT_RANGES: Record<keyof ServerLimits, Range> = {
  maxConnections: [10_000, 1],
  // A restart of the proxy in front cuts every client at once.
  maxParkedSessions: [10_000, 0],
  maxServerBufferedBytes: [MiB(512), 0],
};

/** A hub's `maxUploadBytes`. A larger file fails with LIMIT_EXCEEDED, and nothing of it is kept. */
export const UPLOAD_RANGE: Range = [NO_LIMIT, 0];

/** A hub's `expirePartsMs`: how long a part file that nobody writes to is kept. */
export const PART_EXPIRY_RANGE: Range = [NO_LIMIT, 1000];
export const MAX_PATH_LENGTH = 4096;
/** Of all the patterns that one transfer excludes. */
export const MAX_PATTERN_LENGTH = 8192;
/** Paths that the patterns of one get may match. */
export const MAX_GLOB_MATCHES = 100_000;

// The services.
/** `maxMessageBytes` of a hub or a peer. With less, the services' own records and events would not fit. */
export const SERVICE_MESSAGE_RANGE: Range = [DEFAULT_MESSAGE_BYTES, KiB(128)];
/** The `meta` of a request, reply or publication. More fails that call with LIMIT_EXCEEDED. */
export const MAX_PAYLOAD_META_BYTES = KiB(32);
/** How deep a meta or a bus message may nest. Much more, and its receivers could not write it out. */
export const MAX_JSON_DEPTH = 256;
/** One peer's requests at the hub. Further ones wait at the peer, within their timeouts. */
export const MAX_PENDING_REQUESTS = 4096;
/** Where the hub refuses, at twice that. It learns of a streamed reply's end later than the peer, which asks on. */
export const MAX_ROUTED_REQUESTS = 8192;
/** One peer's responders; likewise its subscriptions, and its publishers. Then LIMIT_EXCEEDED. */
export const MAX_REGISTRATIONS = 16_384;
/** In all of one peer's patterns. Each may have to be tried on every publication. */
export const MAX_WILDCARDS = 65_536;
/** A hub's `maxPeerBytes`. Whatever would add to a peer's account beyond it fails with LIMIT_EXCEEDED. */
export const PEER_BYTES_RANGE: Range = [MiB(256), MiB(1)];
/** What the account is charged for a thing that waits, beyond its bytes. */
export const HELD_OVERHEAD_BYTES = KiB(2);
/** Deliveries to one peer that are under way. Further ones wait, as for a full subscription. */
export const MAX_DELIVERIES = 8192;
export const MAX_DELIVERY_BYTES = MiB(64);
/** A hub's messages to one peer that have no result yet. Beyond it, that peer's calls fail with LIMIT_EXCEEDED. */
export const MAX_UNSETTLED_MESSAGES = 131_072;
/** Of one peer's listings, and of its transfers of folders, how many run at once. Further ones wait. */
export const WALKS_AT_ONCE = 32;
/** A listing that has waited this long for its reader does not count among them. */
export const WALK_IDLE_MS = 250;
/** What a publisher holds of sends that were not awaited. Beyond it, a send fails. */
export const MAX_HELD_PUBLICATION_BYTES = MiB(128);
/** A hub's retained messages, each with the overhead. A further one fails with LIMIT_EXCEEDED. */
export const MAX_RETAINED_BYTES = MiB(128);
export const RETAINED_OVERHEAD_BYTES = KiB(1);
/** Events of a feed that its user has not read. Beyond it, the feed fails with SLOW_CONSUMER. */
export const MAX_UNREAD_EVENTS = 16_384;
/** An app's recent output. When it is full the app waits for its readers, or the oldest is dropped. */
export const APP_OUTPUT_BYTES = MiB(1);
/** The same, once it has been asked to stop. */
export const APP_LAST_OUTPUT_BYTES = MiB(16);
/** An app's result, and all its values. More fails that call with LIMIT_EXCEEDED. */
export const APP_RESULT_BYTES = MiB(16);
export const APP_VALUES_BYTES = MiB(1);
/** The apps that have ended and can still be asked about. Beyond either, the oldest is forgotten. */
export const ENDED_APPS = 1024;
export const ENDED_APPS_BYTES = MiB(128);
export const MAX_APPS_RANGE: Range = [4096, 0];
/** What waits at the hub for a listener to control or the bus. Beyond it, SLOW_CONSUMER. */
export const CHANNEL_BACKLOG_BYTES = MiB(64);
/** The bus's recent messages, for long polls. A poll for an older one gets HTTP 410. */
export const BUS_HISTORY = 1024;
export const BUS_HISTORY_BYTES = MiB(16);
/** Further ones get HTTP 503. */
export const MAX_LONG_POLLS = 10_000;
/** What a gateway's client may leave unread before it is sent no more. */
export const GATEWAY_BACKLOG_BYTES = MiB(16);
/** A longer frame closes its connection, and so does a further client's. */
export const MISSION_CONTROL_FRAME_BYTES = MiB(4);
export const MISSION_CONTROL_CLIENTS = 1024;
export const CONCURRENCY_RANGE: Range = [256, 1, 65_536];
/** A subscription's or a publisher's `bufferBytes`. */
export const BUFFER_RANGE: Range = [MiB(4), 1, MiB(64)];

/** A timer set for longer than this fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export const TIMER_RANGES: Record<keyof Timers, Range> = {
  limitWaitMs: [10_000, 1, MAX_TIMER_MS],
  heartbeatMs: [5_000, 1, MAX_TIMER_MS],
  handshakeTimeoutMs: [10_000, 1, MAX_TIMER_MS],
  closeTimeoutMs: [10_000, 0, MAX_TIMER_MS],
  resumeWindowMs: [30_000, 1, MAX_TIMER_MS],
};

/** A command or a message on the bus. With all that is wrapped around it, any listener can take it. */
export const MAX_BROADCAST_BYTES = MiB(16);
/** What the hub's own program has sent on the bus, and waits for listeners. */
export const MAX_BUS_QUEUE_BYTES = MiB(256);
/** How many peers one answer about a hub's activity describes, and how many handlers of each. */
export const ACTIVITY_PEERS = 200;
export const ACTIVITY_HANDLERS = 8;
/** The most memory that one value from the data service may take. */
export const DATA_VALUE_RANGE: Range = [MiB(1024), 0];
/** The longest that a reader may take to make one item. */
export const DATA_LOAD_MS = 600_000;
/** How many values a hub loads and sends for one peer at once. Further requests wait. */
export const DATA_ITEMS_AT_ONCE = 8;

/** The tunnels that one peer exposes. */
export const MAX_EXPOSED = 1024;
/** Through all of them. It leaves the peer a quarter of its streams for other work. */
export const MAX_TUNNEL_CONNECTIONS = 1536;

/** From another hub's last sign of life until it counts as lost, at most. */
export const LOST_AFTER_RANGE: Range = [15_000, 300, MAX_TIMER_MS];
/** Other hubs that one links to, or remembers having lost. */
export const MAX_HUBS = 1024;
/** Topics of which a hub in a group knows when it last published. Of any other, it assumes the worst. */
export const RECENT_TOPICS = 16_384;

/** A service's `timeoutMs`. It outlasts a cut that is noticed late, so a dead peer is PEER_LOST. */
export const WAIT_RANGE: Range = [60_000, 0, MAX_TIMER_MS];
/** A hub's `slowConsumerMs`. It outlasts the time to notice a silent link, which stops this clock. */
export const SLOW_CONSUMER_RANGE: Range = [30_000, 1, MAX_TIMER_MS];

/** An option's value, or its default; anything outside the range is INVALID_ARGUMENT. */
export function inRange(name: string, value: number | undefined, range: Range): number {
  const [byDefault, least, most = NO_LIMIT] = range;
  if (value === undefined) return byDefault;
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  const allowed = range[2] === undefined ? `of at least ${least}` : `from ${least} to ${most}`;
  throw invalidArgument(`${name} must be a whole number ${allowed}, not ${String(value)}`);
}

export function withDefaults<Key extends string>(
  ranges: Record<Key, Range>,
  given: Partial<Record<NoInfer<Key>, number>> = {},
): Record<Key, number> {
  const names = Object.keys(ranges) as Key[];
  const entries = names.map((name) => [name, inRange(name, given[name], ranges[name])]);
  return Object.fromEntries(entries);
}
