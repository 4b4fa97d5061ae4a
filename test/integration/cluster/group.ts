import { startNats } from '../../../bench/rig/nats.js';
import { createHub, join } from '../../../src/index.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';

/** A NATS server, and ways to start hubs on it and to join them. `optionsOf` gives each hub its own. */
export async function groupOf(names, optionsOf = (_name) => ({}), natsArgs = []) {
  const nats = closeLater(await startNats(...natsArgs));
  const hubs = {};
  const start = async (name, { nats: own = {}, ...options } = optionsOf(name)) => {
    const [files, log] = [scratchFolder(), []];
    const hub = await createHub({
      port: 0,
      name,
      files,
      log: (entry) => log.push(entry),
      nats: { servers: nats.url, ...own },
      ...options,
    });
    hubs[name] = Object.assign(closeLater(hub), { files, log });
    return hubs[name];
  };
  for (const name of names) await start(name);
  const peer = async (hub, name = undefined, options = {}) =>
    closeLater(await join(hubs[hub].url, { name, ...options }));
  return { nats, hubs, start, peer };
}

export async function healthOf({ url }) {
  const response = await fetch(`${url.replace('ws', 'http')}/healthz`, {
    headers: { connection: 'close' },
  });
  return `${response.status} ${(await response.text()).trim()}`;
}

export const labels = (identities) => identities.map(({ hub, name }) => `${hub}/${name}`).sort();
