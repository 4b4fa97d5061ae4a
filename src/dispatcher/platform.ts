import type { Runtime } from '../session/settings.js';
import type { Channel } from './channel.js';
import { type Collector, markAsCollector } from './collector.js';
import { StandaloneCollector } from './standalone-collector.js';
import type { Destination, Incoming } from './types.js';

/** All that differs between Node and a browser. */
export interface Platform<Duplex, Writable extends Destination> extends Runtime {
  duplex(channel: Channel): Duplex;
  writable(inside: StandaloneCollector): Writable;
}

export function collectorWritable<Writable extends Destination>(
  platform: Platform<unknown, Writable>,
  collector: Collector,
  incoming?: Incoming,
): Writable {
  const inside = new StandaloneCollector(platform.ops, collector, incoming);
  return markAsCollector(platform.writable(inside), inside);
}

export function collectorFactory<Writable extends Destination>(
  platform: Platform<unknown, Writable>,
  collector: Collector,
): (incoming?: Incoming) => Writable {
  const factory = (incoming?: Incoming): Writable =>
    collectorWritable(platform, collector, incoming);
  return markAsCollector(factory, collector);
}
