// Plain HTTP and plain WebSockets on the hub's port: one way in, with the same tokens as for peers.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { bounded } from '../base/deadlines.js';
import { coded, type ErrorCode, type MuxlineError } from '../base/errors.js';
import { type Exchange, type GatewayHost, type Route, whenAnswered } from '../gateways/host.js';
import { BusRoutes } from '../gateways/http/bus-routes.js';
import { BusSockets, tokenInProtocols } from '../gateways/http/bus-sockets.js';
import { demand, type Grant } from '../transport/node/grants.js';
import { type Listener, respond } from '../transport/node/listen.js';
import { pathOf, refuseUpgrade } from '../transport/node/upgrades.js';
import { consolePage } from './console-page.js';
import { METRICS_TYPE, metricsOf } from './metrics.js';
import type { HubOptions } from './options.js';

const STATUS_OF: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  UNAUTHORIZED: 401,
  FORBIDDEN: 403,
  LIMIT_EXCEEDED: 413,
};

export class Routes {
  readonly #routes = new Map<string, Route>();
  readonly #busRoutes: BusRoutes;
  readonly #busSockets: BusSockets;

  constructor(
    private readonly listener: Listener,
    private readonly hub: GatewayHost,
    { path = '/', console: hasConsole = true }: Pick<HubOptions, 'path' | 'console'>,
  ) {
    const { reception } = listener;
    const prefix = path.replace(/\/$/, '');
    this.#busRoutes = new BusRoutes(hub, reception.settings.limits);
    this.#busSockets = new BusSockets(hub, reception.settings, listener.limits.maxConnections);
    const upgradeOnly: Route = { GET: [undefined, askForUpgrade] };
    const routes: Record<string, Route> = {
      ...this.#busRoutes.routes,
      '': hasConsole ? { GET: [undefined, front(consolePage())] } : upgradeOnly,
      '/messages_ws': upgradeOnly,
      '/healthz': {
        GET: [
          undefined,
          ({ response }) => {
            // A hub that has lost the others still serves its own peers, so no balancer should drop it.
            const trouble = hub.trouble();
            if (reception.draining) respond(response, 503, 'draining');
            else respond(response, 200, trouble ? `degraded: ${trouble}` : 'ok');
          },
        ],
      },
      '/metrics': {
        GET: [
          'metrics',
          ({ response }) => {
            const text = metricsOf(reception, hub, this.#busRoutes.waiting);
            response.writeHead(200, { 'content-type': METRICS_TYPE }).end(text);
          },
        ],
      },
    };
    for (const [own, route] of Object.entries(routes)) this.#routes.set(prefix + own || '/', route);
    listener.onRequest = (request, response) => this.#serve(request, response);
    listener.ownsRequest = (request) => this.#routes.has(pathOf(request));
    listener.routeUpgrade(`${prefix}/messages_ws`, (...upgrade) => this.#upgrade(...upgrade));
  }

  /** Ends what would otherwise wait for ever. */
  close(): Promise<unknown> {
    this.#busRoutes.close();
    return this.#busSockets.close();
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const route = this.#routes.get(pathOf(request));
    const { origin } = request.headers;
    // The origin policy has let it through, and the browser must be told so.
    if (origin)
      response.setHeader('access-control-allow-origin', origin).setHeader('vary', 'origin');
    if (!route) return respond(response, 404, 'There is no such page');
    const method = request.method === 'HEAD' ? 'GET' : (request.method ?? '');
    const methods = Object.keys(route).join(', ');
    if (method === 'OPTIONS') {
      response
        .writeHead(204, {
          'access-control-allow-methods': methods,
          'access-control-allow-headers': 'authorization, content-type',
        })
        .end();
      return;
    }
    const [scope, serve] = Object.hasOwn(route, method) ? (route[method as keyof Route] ?? []) : [];
    if (!serve)
      return respond(response.setHeader('allow', methods), 405, `This page takes ${methods}`);
    try {
      const grant = scope ? await this.#admit(request) : undefined;
      if (grant && scope) demand(grant, scope);
      // A long poll, or a slow post, ends with its token. Whoever asks again is told why.
      if (grant && !request.socket.destroyed) {
        const unwatch = this.listener.admission.watch(request, () => request.socket.destroy());
        whenAnswered(response, unwatch);
      }
      await serve({ request, response, grant });
    } catch (thrown) {
      const { code, message } = this.#refusal(request, thrown);
      if (response.headersSent) return void response.destroy();
      if (code === 'UNAUTHORIZED') response.setHeader('www-authenticate', 'Bearer');
      // The rest of its body is read and dropped, or the client might never see the answer.
      request.resume();
      respond(response, STATUS_OF[code] ?? 503, message);
    }
  }

  async #upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    socket.on('error', () => {});
    try {
      this.#busSockets.accept(
        request,
        socket,
        head,
        await this.#admit(request, tokenInProtocols(request)),
      );
    } catch (thrown) {
      const { code, message } = this.#refusal(request, thrown);
      refuseUpgrade(socket, STATUS_OF[code] ?? 503, message);
    }
  }

  #admit(request: IncomingMessage, token?: string): Promise<Grant> {
    const { admission, reception } = this.listener;
    const timeoutMs = reception.settings.handshakeTimeoutMs;
    return bounded(this.hub.platform.clock, { timeoutMs }, 'authenticate', () =>
      admission.admit(request, token),
    );
  }

  #refusal(request: IncomingMessage, thrown: unknown): MuxlineError {
    const error = coded(thrown, 'HANDLER_FAILED', 'The request failed');
    // A complaint about a message may quote it, and messages have no place in the log.
    if (error.code !== 'INVALID_ARGUMENT')
      this.listener.reception.refused(error, request.socket.remoteAddress);
    return error;
  }
}

function askForUpgrade({ response }: Exchange): void {
  respond(response, 426, 'This is a Muxline hub. Connect with a WebSocket');
}

/** A WebSocket whose upgrade a proxy has dropped is told so, and is not sent a page. */
function front(page: (exchange: Exchange) => Promise<void>): (exchange: Exchange) => unknown {
  return (exchange) =>
    exchange.request.headers['sec-websocket-key'] ? askForUpgrade(exchange) : page(exchange);
}
