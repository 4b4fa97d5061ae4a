// The flags of `serve` that make a hub one of a group.
import type { Command } from 'commander';
import { invalidArgument } from '../src/base/errors.js';
import type { NatsOptions } from '../src/index.js';
import { repeated } from './arguments.js';

export interface GroupFlags {
  name?: string;
  nats?: string[];
  natsPrefix?: string;
  natsCreds?: string;
  natsCa?: string;
  natsCert?: string;
  natsKey?: string;
}

export function addGroupFlags(command: Command): void {
  command
    .optionsGroup('Many hubs:')
    .option('--name <name>', 'how peers and other hubs know this hub')
    .option('--nats <url>', 'a NATS server; can be repeated (default: $MUXLINE_NATS)', repeated)
    .option('--nats-prefix <words>', "what the group's subjects start with (default: muxline)")
    .option('--nats-creds <file>', 'a .creds file, or an NKey seed')
    .option('--nats-ca <file>', "the authority that signed the NATS server's certificate")
    .option('--nats-cert <file>', 'the certificate to show to NATS')
    .option('--nats-key <file>', "that certificate's key");
}

/** Each flag wins over its own setting in the config. */
export async function natsOptionsFrom(
  flags: GroupFlags,
  configured: NatsOptions | undefined,
): Promise<NatsOptions | undefined> {
  const { natsPrefix, natsCreds, natsCa: ca, natsCert: cert, natsKey: key } = flags;
  const servers = flags.nats ?? configured?.servers ?? (process.env.MUXLINE_NATS || undefined);
  if (servers === undefined) {
    if ((natsPrefix ?? natsCreds ?? ca ?? cert ?? key) === undefined) return undefined;
    throw invalidArgument('The flags for NATS need --nats URL');
  }
  const { readNatsFiles } = await import('../src/hub/config/nats-files.js');
  const read = readNatsFiles({ credentials: natsCreds, tls: { ca, cert, key } }, (path) => path);
  const pems = Object.entries(read.tls).filter(([, text]) => text !== undefined);
  return {
    ...configured,
    servers,
    prefix: natsPrefix ?? configured?.prefix,
    credentials: read.credentials ?? configured?.credentials,
    tls: pems.length > 0 ? { ...configured?.tls, ...Object.fromEntries(pems) } : configured?.tls,
  };
}
