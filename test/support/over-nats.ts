// With this set-up, `startHub` starts three hubs over NATS, and each peer joins the next of them. So
// the services' own tests are the routing suite, for both implementations.
import { afterAll } from 'vitest';
import { startNats } from '../../bench/rig/nats.js';
import { group } from './hubs.js';

const nats = await startNats();
group.servers = nats.url;
afterAll(() => nats.close());
