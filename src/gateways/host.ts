import type { IncomingMessage, ServerResponse } from 'node:http';
import { GATEWAY_BACKLOG_BYTES, MESSAGE_OVERHEAD_BYTES } from '../base/limits.js';
import type { HubCore } from '../service/member.js';
import type { BusAtHub } from '../services/bus/node/hub-side.js';
import type { Grant } from '../transport/node/grants.js';

/** @internal What a gateway needs of its hub. */
export type GatewayHost = HubCore & { readonly bus: BusAtHub };

/** What a gateway's client has left unread. Each write counts for more than its bytes, as it costs more. */
export class Backlog {
  #cost = 0;

  get full(): boolean {
    return this.#cost > GATEWAY_BACKLOG_BYTES;
  }

  /** Returns the callback for that write. */
  add(bytes: number): () => void {
    const cost = bytes + MESSAGE_OVERHEAD_BYTES;
    this.#cost += cost;
    return () => {
      this.#cost -= cost;
    };
  }
}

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
    readonly [scope: string | undefined, serve: (exchange: Exchange) => unknown]
  >
>;

/** Runs `task` once. An answer that waits behind another on its connection hears nothing of that closing, so the socket is watched too. */
export function whenAnswered(response: ServerResponse, task: () => void): void {
  const { socket } = response.req;
  const over = (): void => {
    socket.off('close', over);
    response.off('close', over);
    once?.();
    once = undefined;
  };
  let once: (() => void) | undefined = task;
  socket.setMaxListeners(0).on('close', over);
  response.on('close', over);
}
