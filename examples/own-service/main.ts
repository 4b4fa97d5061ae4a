// Two hubs over the NATS server that is given, with a peer on each.
import { createHub, join } from 'muxline';
import { board } from './board.js';

const nats = process.argv[2] ?? 'nats://127.0.0.1:4222';
const services = [board];
const lab = await createHub({ port: 0, name: 'lab', nats, services });
const office = await createHub({ port: 0, name: 'office', nats, services });
const scanner = await join(lab.url, { name: 'scanner', services });
const viewer = await join(office.url, { name: 'viewer', services });

viewer.service(board).onPinned(({ by, text }) => console.log(`The viewer sees ${by}: ${text}`));
await scanner.service(board).pin('Scan 7 is ready');
await viewer.service(board).pin('Looking at it');
console.log(`The scanner reads ${(await scanner.service(board).read()).length} notices`);

await Promise.all([scanner.close(), viewer.close()]);
await Promise.all([lab.close(), office.close()]);
