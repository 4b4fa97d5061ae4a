import type { Benchmark } from '../table.js';
import { apps } from './apps.js';
import { browser } from './browser.js';
import { bus } from './bus.js';
import { command } from './command.js';
import { data } from './data.js';
import { files } from './files.js';
import { hubs } from './hubs.js';
import { links } from './links.js';
import { loopback } from './loopback.js';
import { messaging } from './messaging.js';
import { packets } from './packets.js';
import { python } from './python.js';
import { scanner } from './scanner.js';
import { sessions } from './sessions.js';
import { strain } from './strain.js';
import { tunnels } from './tunnels.js';

export const BENCHMARKS: Benchmark[] = [
  ...files,
  ...loopback,
  ...links,
  ...packets,
  ...sessions,
  ...messaging,
  ...hubs,
  ...command,
  ...apps,
  ...bus,
  ...data,
  ...strain,
  ...tunnels,
  ...browser,
  ...python,
  ...scanner,
];
