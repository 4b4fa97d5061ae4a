import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Scope } from '../../service/scopes.js';
import type { Grant } from '../../transport/node/admission.js';

export interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  /** Undefined if the route needs no token. */
  grant: Grant | undefined;
}

/** A path's methods: the scope that each needs, if any, and what it does. What that throws is the answer. */
export type Route = Partial<
  Record<
    'GET' | 'POST',
    readonly [scope: Scope | undefined, serve: (exchange: Exchange) => unknown]
  >
>;
