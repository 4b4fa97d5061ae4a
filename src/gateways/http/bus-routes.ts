// The bus over plain HTTP, as Braviz's clients expect it.
import { randomUUID } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import { invalidArgument } from '../../base/errors.js';
import { type Limits, MAX_LONG_POLLS } from '../../base/limits.js';
import { Account } from '../../service/account.js';
import { respond, writeHead } from '../../transport/node/listen.js';
import { type Exchange, type GatewayHost, type Route, whenAnswered } from '../host.js';
import { Bodies } from './posted-message.js';

/** Shorter than the 60 s after which nginx gives up. */
const POLL_SECONDS = 30;
const LONGEST_POLL_SECONDS = 600;

export class BusRoutes {
  readonly routes: Record<string, Route>;
  /** The way to turn each away. */
  readonly #polls = new Set<() => void>();
  readonly #answers: Answers;
  #closed = false;

  constructor(
    private readonly hub: GatewayHost,
    { maxMessageBytes, maxCollectedBytes }: Limits,
  ) {
    const { bus } = hub;
    this.#answers = new Answers(maxCollectedBytes, hub.slowConsumerMs);
    const bodies = new Bodies(maxMessageBytes, maxCollectedBytes);
    const post = async ({ request, response, grant }: Exchange): Promise<void> => {
      const from = { id: randomUUID(), name: grant?.name ?? '', hub: hub.hubs.name };
      const account = new Account(hub.platform.clock);
      const taken = await bodies.read(request, account, (json) => bus.accept(json, from, account));
      respond(response, 202, taken ? 'Accepted' : 'Discarded, since the bus is paused');
    };
    this.routes = {
      '/messages': {
        GET: [
          'bus:read',
          ({ response }) =>
            this.#answers.send(
              response,
              bus.count,
              bus.jsonOf(bus.count) ?? Buffer.from('null'),
              true,
            ),
        ],
        POST: ['bus:send', post],
      },
      '/messages/next': {
        GET: ['bus:read', (exchange) => this.#poll(exchange)],
        POST: ['bus:send', post],
      },
    };
  }

  get waiting(): number {
    return this.#polls.size;
  }

  close(): void {
    this.#closed = true;
    for (const turnAway of [...this.#polls]) turnAway();
  }

  #poll({ request, response }: Exchange): void {
    const { bus, platform } = this.hub;
    const query = new URLSearchParams(request.url?.split('?')[1]);
    const after = numberIn(query, 'after', /^\d{1,15}$/, Number.MAX_SAFE_INTEGER);
    const seconds =
      numberIn(query, 'timeout', /^\d+(\.\d+)?$/, LONGEST_POLL_SECONDS) ?? POLL_SECONDS;
    const answer = (json: Buffer): void =>
      this.#answers.send(
        response,
        after === undefined ? bus.count : after + 1,
        json,
        after !== undefined,
      );
    if (after !== undefined && after !== bus.count) {
      const json = bus.jsonOf(after + 1);
      const why = after > bus.count ? 'the hub was restarted' : 'it is too old';
      if (json) answer(json);
      else
        respond(
          response,
          410,
          `The message after ${after} is not there: ${why}. The count is ${bus.count}`,
        );
    } else if (this.#closed || this.#polls.size >= MAX_LONG_POLLS) {
      respond(
        response,
        503,
        this.#closed ? 'The hub is shutting down' : 'Too many polls are waiting',
      );
    } else if (!request.socket.destroyed) {
      const forget = (): void => {
        cancel();
        bus.taps.delete(tap);
        this.#polls.delete(turnAway);
        request.off('close', forget);
      };
      const ending =
        <Args extends unknown[]>(end: (...args: Args) => unknown) =>
        (...args: Args): void => {
          forget();
          end(...args);
        };
      const tap = ending(answer);
      const turnAway = ending(() => respond(response, 503, 'The hub is shutting down'));
      const cancel = platform.clock.after(
        1000 * seconds,
        ending(() => response.writeHead(204, { 'cache-control': 'no-store' }).end()),
      );
      bus.taps.add(tap);
      this.#polls.add(turnAway);
      // A request whose body is never read closes when its connection does.
      request.on('close', forget);
    }
  }
}

function numberIn(
  query: URLSearchParams,
  name: string,
  form: RegExp,
  most: number,
): number | undefined {
  const text = query.get(name)?.trim();
  if (text === undefined) return undefined;
  if (form.test(text) && Number(text) <= most) return Number(text);
  throw invalidArgument(
    name === 'after' ? 'after must be a count' : `${name} must be seconds, up to ${most}`,
  );
}

/** Answers that hold one message share its bytes, and those that go unread are bounded. */
class Answers {
  /** By the message's number. */
  readonly #shared = new Map<number, { bytes: Buffer; users: number }>();
  #held = 0;

  constructor(
    private readonly maxHeldBytes: number,
    private readonly stallMs: number,
  ) {}

  send(response: ServerResponse, count: number, json: Buffer, withCount: boolean): void {
    let shared = this.#shared.get(count);
    if (response.destroyed) return;
    if (!shared && this.#held > this.maxHeldBytes) {
      respond(response, 503, 'Too many answers have gone unread. Try again');
      return;
    }
    if (!shared) {
      shared = { bytes: json, users: 0 };
      this.#shared.set(count, shared);
      this.#held += shared.bytes.length;
    }
    const own = shared;
    const start = withCount ? `{"count":${count},"message":` : '{"message":';
    own.users++;
    whenAnswered(response, () => {
      if (--own.users === 0 && this.#shared.delete(count)) this.#held -= own.bytes.length;
    });
    response.setTimeout(this.stallMs, () => response.destroy());
    writeHead(response, 200, 'application/json').write(start);
    response.write(own.bytes);
    response.end('}\n');
  }
}
