// The flags of `serve` that make a hub one of a group.

import { type Command, Option } from 'commander';
import { readCertificates, readPrivateKey } from '../src/base/node/certificates.js';
import { readText } from '../src/base/node/text-file.js';
import type { NatsOptions } from '../src/index.js';
import { invalidArgument, repeated } from './arguments.js';

export interface GroupFlags {
  name?: string;
  nats?: string[];
  natsPrefix?: string;
  natsCreds?: string;
  natsCa?: string;
  natsCert?: string;
  natsKey?: string;
  natsTls?: 'first' | 'off';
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
    .option('--nats-key <file>', "that certificate's key")
    .addOption(
      new Option(
        '--nats-tls <when>',
        'for a server with handshake_first, or with allow_non_tls',
      ).choices(['first', 'off']),
    );
}

/** Each flag wins over its own setting in the config. */
export function natsOptionsFrom(
  flags: GroupFlags,
  configured: NatsOptions | undefined,
): NatsOptions | undefined {
  const { natsPrefix, natsCreds, natsCa: ca, natsCert: cert, natsKey: key, natsTls } = flags;
  const servers = flags.nats ?? configured?.servers ?? (process.env.MUXLINE_NATS || undefined);
  if (servers === undefined) {
    if ((natsPrefix ?? natsCreds ?? ca ?? cert ?? key ?? natsTls) === undefined) return undefined;
    throw invalidArgument('The flags for NATS need --nats URL');
  }
  const pems = {
    ...(ca !== undefined && { ca: readCertificates(ca) }),
    ...(cert !== undefined && { cert: readCertificates(cert) }),
    ...(key !== undefined && { key: readPrivateKey(key) }),
    ...(natsTls === 'first' && { handshakeFirst: true }),
  };
  return {
    ...configured,
    servers,
    prefix: natsPrefix ?? configured?.prefix,
    credentials: natsCreds === undefined ? configured?.credentials : readText(natsCreds),
    tls:
      natsTls !== 'off' &&
      (Object.keys(pems).length > 0 ? { ...configured?.tls, ...pems } : configured?.tls),
  };
}
