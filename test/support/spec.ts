// What docs/protocol.md says, as bytes.
import { readFileSync } from 'node:fs';

const SPEC = readFileSync(new URL('../../docs/protocol.md', import.meta.url), 'utf8');

export function specBlock(name: string) {
  return SPEC.split(`\`\`\`${name}\n`)[1].split('\n```')[0];
}

export function hex(text: string) {
  return Buffer.from(text.replaceAll('END', specBlock('end')).replace(/\s/g, ''), 'hex');
}

export const END = hex('END');

export function helloBytes(fields: object) {
  const json = Buffer.from(JSON.stringify(fields));
  return Buffer.concat([Buffer.from('MUXL'), Buffer.of(json.length >> 8, json.length & 255), json]);
}

export const HELLO = JSON.parse(specBlock('hello').replace(/^[^{]*/, ''));
