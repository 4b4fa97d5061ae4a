import { createPrivateKey, X509Certificate } from 'node:crypto';
import { invalidArgument } from '../errors.js';
import { decodeText, readBytes } from './text-file.js';

/** The file's PEM blocks whose label matches, each laid out as OpenSSL wants it. */
function pemBlocks(bytes: Buffer, label: RegExp): string[] {
  const blocks = decodeText(bytes).matchAll(/-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END \1-----/gs);
  return [...blocks]
    .filter(([, name = '']) => label.test(name))
    .map(([, name, body = '']) => {
      const lines = body.includes('ENCRYPTED') ? [body.trim()] : body.trim().split(/\s+/);
      return `-----BEGIN ${name}-----\n${lines.join('\n')}\n-----END ${name}-----\n`;
    });
}

/** One or more certificates in PEM, or one in DER, as Windows exports it. Returns PEM. */
export function readCertificates(path: string): string {
  const bytes = readBytes(path);
  const blocks = pemBlocks(bytes, /CERTIFICATE$/);
  try {
    return (blocks.length > 0 ? blocks : [bytes])
      .map((each) => new X509Certificate(each).toString())
      .join('');
  } catch {
    throw invalidArgument(`${path} holds no certificate that can be read. It must be PEM or DER`);
  }
}

/** A key in PEM, without a passphrase. Returns PEM. */
export function readPrivateKey(path: string): string {
  const [block = ''] = pemBlocks(readBytes(path), /PRIVATE KEY$/);
  if (block.includes('ENCRYPTED')) {
    throw invalidArgument(`The key in ${path} has a passphrase. Remove it with openssl pkey`);
  }
  try {
    createPrivateKey(block);
    return block;
  } catch {
    throw invalidArgument(`${path} holds no private key that can be read. It must be PEM`);
  }
}
