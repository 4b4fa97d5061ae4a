// Who is let in, and what they may do.
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { describe, invalidArgument, MuxlineError } from '../../base/errors.js';
import { nodePlatform } from '../../dispatcher/node/platform.js';
import { Guessing, sourceOf } from './guessing.js';
import { ISSUED_PREFIX, type Log, WEAK_SECRET_LENGTH } from './log.js';

/** What an admitted client is known as, and may do. */
export interface Grant {
  /** The name of its token or user; empty if there is none. */
  name: string;
  /** Such as `files:read`. `files:*` covers a group, and `*` everything. */
  scopes: readonly string[];
}

/** A token, with its name and what it may do. */
export interface NamedToken extends Grant {
  /** The secret itself. */
  token: string;
}

/** What `authenticate` decides on. */
export interface Credentials {
  /** From the client's `token` option, or else an `Authorization: Bearer` header. */
  token: string | undefined;
  /** The HTTP request, with its headers and socket. */
  request: IncomingMessage;
  /** The `meta` that the client gave to `connect`. It is parsed JSON from the other side: check it. */
  meta: unknown;
  /** What its token grants; every scope if the server has no tokens. */
  grant: Grant;
}

/** Whether a client is let in, and as whom. */
type Verdict = boolean | { name?: string; scopes: readonly string[] } | undefined;

/** Who is let in. */
export interface AdmissionOptions {
  /** The token that a client must show. It has every scope. */
  token?: string;
  /** Tokens with names and scopes of their own, beside `token` or in its place. */
  tokens?: readonly NamedToken[];
  /**
   * Has the last word on each connection that the tokens let through, resumed ones too. Return
   * true, or a name and scopes, to let it in. A MuxlineError that it throws goes to the client.
   */
  authenticate?: (credentials: Credentials) => Verdict | Promise<Verdict>;
}

export const EVERYTHING: Grant = Object.freeze({ name: '', scopes: Object.freeze(['*']) });

export function allows({ scopes }: Pick<Grant, 'scopes'>, scope: string): boolean {
  return scopes.some(
    (held) =>
      held === scope ||
      held === '*' ||
      (held.endsWith(':*') && scope.startsWith(held.slice(0, -1))),
  );
}

export function demand(grant: Grant, scope: string): void {
  if (allows(grant, scope)) return;
  const whose = grant.name ? `The token "${grant.name}"` : 'This token';
  throw new MuxlineError('FORBIDDEN', `${whose} lacks the scope ${scope}`);
}

export function digestOf(secret: string): Buffer {
  return createHash('sha256').update(secret).digest();
}

export class Admission {
  /** Undefined if no token is asked for. An empty list lets nobody in. */
  readonly #tokens: { digest: Buffer; grant: Grant }[] | undefined;
  /** By their digests, so that the time of a lookup tells nothing about any of them. */
  readonly #issued = new Map<string, Grant>();
  readonly #guessing: Guessing;
  readonly #ours = new WeakSet<Grant>();
  readonly #authenticate: AdmissionOptions['authenticate'];

  constructor(
    { token, tokens, authenticate }: AdmissionOptions,
    private readonly log: Log,
    handshakeTimeoutMs = Infinity,
  ) {
    if (authenticate !== undefined && typeof authenticate !== 'function') {
      throw invalidArgument('authenticate must be a function');
    }
    this.#authenticate = authenticate;
    this.#guessing = new Guessing(nodePlatform.clock, handshakeTimeoutMs);
    if (token === undefined && tokens === undefined) return;
    const all = tokens === undefined ? [] : checkTokens(tokens);
    if (token !== undefined) all.push({ ...EVERYTHING, token: checkSecret(token, 'The token') });
    if (new Set(all.map((each) => each.token)).size < all.length) {
      throw invalidArgument('Two tokens are the same. Give each name its own');
    }
    this.#tokens = all.map(({ token: secret, ...grant }) => {
      log.conceal(secret);
      if (secret.length < WEAK_SECRET_LENGTH) {
        const reason = `It has under ${WEAK_SECRET_LENGTH} characters. Use one from openssl rand -hex 24`;
        log.write('warn', 'weak token', { grant: grant.name, reason });
      }
      return { digest: digestOf(secret), grant: Object.freeze(grant) };
    });
  }

  get hasTokens(): boolean {
    return this.#tokens !== undefined;
  }

  get guarded(): boolean {
    return this.hasTokens || this.#authenticate !== undefined;
  }

  /** A token of the server's own making, which `authenticate` is not asked about. */
  issue(grant: Grant): { token: string; revoke(): void } {
    const token = ISSUED_PREFIX + randomBytes(24).toString('base64url');
    const id = digestOf(token).toString('base64');
    this.#issued.set(id, grant);
    this.#ours.add(grant);
    return { token, revoke: () => this.#issued.delete(id) };
  }

  issued(grant: Grant): boolean {
    return this.#ours.has(grant);
  }

  /** Rejects with what the client is to be told. */
  async admit(request: IncomingMessage, shown?: string, meta?: unknown): Promise<Grant> {
    const bearer = /^Bearer +(.+)$/i.exec(request.headers.authorization ?? '')?.[1];
    const token = (shown ?? bearer)?.trim() || undefined;
    if (!token) return this.#judge(request, token, meta);
    const [source, id] = [sourceOf(request), digestOf(token).toString('base64')];
    const issued = this.#issued.get(id);
    if (issued) return issued;
    await this.#guessing.pause(source, id);
    try {
      const grant = await this.#judge(request, token, meta);
      this.#guessing.right(source, id);
      return grant;
    } catch (error) {
      if ((error as MuxlineError).code === 'UNAUTHORIZED') this.#guessing.wrong(source, id);
      throw error;
    }
  }

  async #judge(request: IncomingMessage, token: string | undefined, meta: unknown): Promise<Grant> {
    const grant = this.#grantOf(token);
    if (!this.#authenticate) return grant;
    try {
      const verdict = await this.#authenticate({ token, request, meta, grant });
      if (verdict === true) return grant;
      if (!verdict) throw notAccepted(token);
      // An empty result, an Error or a record without scopes must not pass for a grant of everything.
      const { name = '', scopes } = Object(verdict);
      if (typeof name === 'string' && isScopeList(scopes)) return { name, scopes };
      throw new Error('it must return true, false, or { name, scopes } with a list of scopes');
    } catch (error) {
      const hidden = (text: string): string => (token ? text.replaceAll(token, '[token]') : text);
      if (error instanceof MuxlineError) throw new MuxlineError(error.code, hidden(error.message));
      this.log.write('error', 'authenticate failed', { reason: hidden(describe(error)) });
      throw new MuxlineError('CONNECTION_FAILED', 'It could not check who you are. See its log');
    }
  }

  /** Digests are all of one length, and all are compared, so the time taken tells nothing. */
  #grantOf(token: string | undefined): Grant {
    if (!this.#tokens) return EVERYTHING;
    const digest = digestOf(token ?? '');
    const [match] = this.#tokens.filter((known) => timingSafeEqual(known.digest, digest));
    if (match) return match.grant;
    throw notAccepted(token);
  }
}

function notAccepted(token: string | undefined): MuxlineError {
  const why = token
    ? 'The token is wrong'
    : 'A token is needed. Give it with --token, the token option or an Authorization header';
  return new MuxlineError('UNAUTHORIZED', why);
}

/** No message quotes a value that could be a token. */
export function checkTokens(tokens: unknown): NamedToken[] {
  if (!Array.isArray(tokens))
    throw invalidArgument('tokens must be a list of { name, token, scopes }');
  const names = new Set<string>();
  return tokens.map((entry, index) => {
    const { name, token, scopes } = Object(entry);
    if (typeof name !== 'string' || name.trim() === '') {
      throw invalidArgument(`Token number ${index + 1} needs a "name"`);
    }
    if (names.has(name.trim())) throw invalidArgument(`Two tokens are named "${name}"`);
    names.add(name.trim());
    if (!isScopeList(scopes)) {
      throw invalidArgument(`The token "${name}" needs "scopes", such as ["files:read"] or ["*"]`);
    }
    return {
      name: name.trim(),
      token: checkSecret(token, `The "token" of "${name}"`),
      scopes: Object.freeze(scopes.map((scope) => scope.trim())),
    };
  });
}

/** Spaces around a token come from files and shells, and are never part of it. */
function checkSecret(token: unknown, what: string): string {
  if (typeof token === 'string' && token.trim() !== '') return token.trim();
  throw invalidArgument(`${what} must be a string that is not empty`);
}

function isScopeList(scopes: unknown): scopes is readonly string[] {
  return Array.isArray(scopes) && scopes.every((scope) => typeof scope === 'string');
}
