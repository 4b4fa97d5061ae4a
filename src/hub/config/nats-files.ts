import { readText } from '../../base/node/text-file.js';
import type { NatsOptions } from '../../cluster/options.js';
import { readCertificates, readPrivateKey } from './certificates.js';

/** Puts each file's text in place of its path. */
export function readNatsFiles<Given extends Partial<NatsOptions>>(
  given: Given,
  at: (path: string) => string,
): Given {
  const { credentials, tls } = given;
  const read = (path: string | undefined, how: (path: string) => string): string | undefined =>
    path === undefined ? undefined : how(at(path));
  return {
    ...given,
    credentials: read(credentials, readText),
    tls: tls && {
      ca: read(tls.ca, readCertificates),
      cert: read(tls.cert, readCertificates),
      key: read(tls.key, readPrivateKey),
    },
  };
}
