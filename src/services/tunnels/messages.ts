// The tunnels service on the wire. docs/protocol.md gives each call's arguments and its result.
import { invalidArgument } from '../../base/errors.js';
import { fieldsOf, isText, optional } from '../../service/fields.js';
import { checkName, type Identity, isIdentity } from '../../service/identity.js';

export const TUNNELS = 'muxline/tunnels';

/** A name that can be opened. */
export interface TunnelInfo {
  /** What `open` takes. */
  name: string;
  /** The name of the hub that it is on; empty if that has none. */
  hub: string;
  /** Who exposes it. Undefined if the hub itself does. */
  peer?: Identity;
}

export const tunnelInfo = fieldsOf<TunnelInfo>('a tunnel', {
  name: isText,
  hub: isText,
  peer: optional(isIdentity),
});

export function checkTunnelName(name: unknown): string {
  const text = checkName(name, "A tunnel's name", 128);
  if (/[*/]/.test(text))
    throw invalidArgument(`A tunnel's name cannot hold a * or a /, as "${text}" does`);
  return text;
}
