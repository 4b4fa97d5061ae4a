// The controller's numbers, each with its reason. docs/pacing.md says how they work together.
// This file imports nothing, so that a bundler can put them in place.

// The steady state and its probes.

/** Below this, framing costs more than 5% of the link. */
export const SMALLEST_FRAME = 1024;
/** With fewer than four frames, the slowest links run dry between acknowledgements. */
export const SMALLEST_WINDOW = 4000;
/** A control message waits for the frame on the wire. So a frame is worth this long, plus a packet to spread its framing over. */
export const FRAME_MS = 1.2;
export const PACKET_BYTES = 1500;
export const LONGEST_FRAME_MS = 2.5;
/** A frame's own time on the wire must not pass for part of the base delay. */
export const PROBE_FRAME_MS = 0.3;

/** The target queue at this rate, in bytes per millisecond (10 Mbit/s), beyond a frame's own time. */
export const QUEUE_MS = 4.5;
export const AT_RATE = 1250;
/** It goes with 1/√rate between these. So of two flows in one queue, the slower gains and the faster yields. */
export const SHORTEST_QUEUE_MS = 0.5;
export const LONGEST_QUEUE_MS = 10;
/** Jitter must be covered by this many times its average, or it would let the link run dry. */
export const JITTER_COVER = 1.8;
export const JITTER_STEP_MS = 2;
/** With this share of the target queue or less, the link has room. */
export const EMPTY_SHARE = 0.5;
/** With more than this many targets and milliseconds, the link has slowed, and the rate follows at once. */
export const CROWDED_TARGETS = 2;
export const CROWDED_MS = 10;
/** Otherwise a round moves the rate this far towards what it has measured. */
export const SMOOTHING = 0.3;

/** Longer than most pauses of an event loop, so that one of them cannot fill a round. */
export const SHORTEST_ROUND_MS = 12;
export const FEWEST_SAMPLES = 3;
/** The second round with room raises the rate by this share, or by what queues this long. Each further one doubles that. */
export const FIRST_GAIN = 0.08;
export const FIRST_OVERSHOOT_MS = 5;
/** A gain that meets a full link queues that share of a round trip. It is held to this long, within these bounds. */
export const OVERSHOOT_MS = 30;
export const LEAST_TOP_GAIN = 0.25;
export const MOST_TOP_GAIN = 0.6;
/** With room for more rounds than this, the rate is far too low, as after a startup that pauses misled. The upper bound then holds on any path. */
export const FAR_ROUNDS = 6;

/** Stalls are counted, and the count fades in about this long. One alone is no sign of a link that loses packets. */
export const STALL_MEMORY_MS = 3000;
export const MOST_STALLS = 4;
/** On such a link a round must outlast a stall, and TCP grows its window only if it always has this much waiting. */
export const LOSSY_ROUND_TRIPS = 1.5;
export const LOSSY_QUEUE_ROUND_TRIPS = 0.3;

/** On the server's clock, so that all its connections empty a queue that they share at the same moment. */
export const PROBE_INTERVAL_MS = 2000;
/** How far below the base RTT the window goes. It costs the link about 0.3%. */
export const PROBE_DEPTH_SHARE = 0.12;
export const PROBE_DEPTH_MS = 10;
/** The first goes deeper, since we may have started in the queue of others, and taken it for the path. */
export const FIRST_PROBE_DEPTHS = 2;
/** If the base delay falls by this much unasked, a queue had been taken for the path, and there may be more of it. */
export const SURPRISE_MS = 10;
/** If this share of the queue is left in a probe, someone does not yield. With a third of that, nobody is there. */
export const LEFT_SHARE = 0.35;
/** If this share is left, none of it was ours. */
export const UNMOVED_SHARE = 0.85;
/** The most queue that we add against a flow that does not yield, in base RTTs. It wins about 40% of the link. */
export const MOST_CONTEST = 0.75;

/** The queue of a TCP flow is short after each of its losses, so finding one is remembered for this many probes. */
export const SUSPICIOUS_PROBES = 3;
/** Meanwhile, a queue that leaves us only this share of our rate is that flow again. */
export const YIELDED_SHARE = 0.7;

// The startup.

/** TCP starts with ten packets. These are five frames of two, sent blind, and take 11 ms at 10 Mbit/s. */
export const FIRST_WINDOW = 14_000;
export const FIRST_FRAME = 2800;
/** A train is cut into enough frames to be measured, and into none that is long on the link that it finds. */
export const FRAMES_PER_WINDOW = 24;
export const TRAIN_FRAME_MS = 2;
/** The queue that a train must build before its rate is believed. It rises with the round trip, as noise does. */
export const SHORTEST_TRAIN_MS = 5;
export const TRAIN_SHARE = 0.083;
export const LONGEST_TRAIN_MS = 10;
/** One late acknowledgement is no queue. */
export const QUEUED_SAMPLES = 2;
/** Once a rate is known, trains are only this much faster, which keeps their queue short and still finds a higher one. */
export const TRAIN_GAIN = 1.2;
/** A batch that waits this share of a round trip longer than the one before has waited for TCP's window. */
export const JUMP_SHARE = 0.4;
/** If no batch has met less queue than this for most of a round trip, others have filled the link. */
export const STANDING_MS = 10;
export const STANDING_ROUND_TRIPS = 0.75;
/** How much longer that may last after a wait for TCP's window. */
export const JUMP_ROUND_TRIPS = 1.5;
/** A kernel that runs BBR paces its own start, which passes for a slow link for about this long. */
export const DOUBTED_ROUND_TRIPS = 4;
/** The window is complete when it holds a base RTT and this much. */
export const FIRST_QUEUE_MS = 2;

// Pacing, loss and expiry.

/** What may leave at once, beyond what jitter has held up. Timers are no finer than this. */
export const BURST_MS = 2.5;
/** Bulk makes room for small messages, up to this share of the window. */
export const EXPRESS_SHARE = 0.75;
/** A window that has not been half full for this long, and for a few round trips, says nothing about the link. */
export const STALE_MS = 2000;
export const STALE_ROUND_TRIPS = 4;
/** A one-way time that is this much longer than its own round trip shows that our clock has stood still, as in sleep. */
export const CLOCK_JUMP_MS = 100;
/** A silence of so many base RTTs is TCP mending a lost packet, once or more. */
export const SHORTEST_LOSS = 0.7;
export const LONGEST_LOSS = 3.5;
/** We send on through a silence for so many base RTTs. On a short path, it is a pause of the other side's event loop. */
export const BRIDGED_ROUND_TRIPS = 2;
export const BRIDGED_MS = 5;
