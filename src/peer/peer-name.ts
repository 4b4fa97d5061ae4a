import { invalidArgument } from '../wire/errors.js';

const MAX_LENGTH = 128;

export function checkPeerName(name: unknown): string {
  if (typeof name === 'string' && name !== '' && name.length <= MAX_LENGTH && !/\p{Cc}/u.test(name))
    return name;
  throw invalidArgument(
    `A peer's name must be 1 to ${MAX_LENGTH} characters, with no control character`,
  );
}
