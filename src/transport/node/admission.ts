// Who is let in, and for how long.
import { randomBytes } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { describe, invalidArgument, MuxlineError } from '../../base/errors.js';
import { nodePlatform } from '../../dispatcher/node/platform.js';
import {
  type Confinement,
  checkSecret,
  checkTokens,
  confinementOf,
  digestOf,
  EVERYTHING,
  type Grant,
  type HashedToken,
  isTextList,
  keepsAll,
  type NamedToken,
} from './grants.js';
import { Guessing, sourceOf } from './guessing.js';
import { ISSUED_PREFIX, type Log, WEAK_SECRET_LENGTH } from './log.js';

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
type Verdict = boolean | ({ name?: string; scopes: readonly string[] } & Confinement) | undefined;

/** Who is let in. */
export interface AdmissionOptions {
  /** The token that a client must show. It has every scope. */
  token?: string;
  /** Tokens with names and scopes of their own, beside `token` or in its place. */
  tokens?: readonly (NamedToken | HashedToken)[];
  /**
   * Has the last word on each connection that the tokens let through, resumed ones too. Return
   * true, or a name and scopes, to let it in. A MuxlineError that it throws goes to the client.
   */
  authenticate?: (credentials: Credentials) => Verdict | Promise<Verdict>;
}

/** A token as it stood when a client showed it. */
interface Shown {
  id: string;
  grant: Grant;
}

/** Tables are by digest, so that the time of a lookup tells nothing about any token. */
const idOf = (token: string): string => digestOf(token).toString('hex');

export class Admission {
  /** Undefined if no token is asked for. An empty table lets nobody in. */
  #tokens: Map<string, Grant> | undefined;
  readonly #issued = new Map<string, Grant>();
  readonly #guessing: Guessing;
  readonly #ours = new WeakSet<Grant>();
  readonly #shown = new WeakMap<IncomingMessage, Shown>();
  readonly #watchers = new Map<(error: MuxlineError) => void, Shown>();
  readonly #authenticate: AdmissionOptions['authenticate'];

  constructor(
    options: AdmissionOptions,
    private readonly log: Log,
    handshakeTimeoutMs = Infinity,
  ) {
    const { authenticate } = options;
    if (authenticate !== undefined && typeof authenticate !== 'function') {
      throw invalidArgument('authenticate must be a function');
    }
    this.#authenticate = authenticate;
    this.#guessing = new Guessing(nodePlatform.clock, handshakeTimeoutMs);
    this.prepare(options)();
  }

  get hasTokens(): boolean {
    return this.#tokens !== undefined;
  }

  get guarded(): boolean {
    return this.hasTokens || this.#authenticate !== undefined;
  }

  /** Checks the tokens. What it returns puts them in place of the present ones, and cannot fail. */
  prepare({ token, tokens }: AdmissionOptions): () => void {
    if (token === undefined && tokens === undefined) {
      if (!this.hasTokens) return () => {};
      throw invalidArgument('That would leave it with no tokens, and so open to anyone');
    }
    const all = tokens === undefined ? [] : checkTokens(tokens);
    if (token !== undefined) all.push({ ...EVERYTHING, token: checkSecret(token, 'The token') });
    const table = new Map<string, Grant>();
    for (const each of all) {
      const {
        token: secret,
        hash = '',
        ...grant
      }: Grant & Partial<NamedToken & HashedToken> = each;
      table.set(secret ? idOf(secret) : hash.replace('sha256:', ''), Object.freeze(grant));
    }
    if (table.size < all.length)
      throw invalidArgument('Two tokens are the same. Give each name its own');
    return () => {
      this.#tokens = table;
      for (const each of all) if ('token' in each) this.#conceal(each);
      for (const [end, shown] of [...this.#watchers]) {
        const error = this.#lapseOf(shown);
        if (error && this.#watchers.delete(end)) end(error);
      }
    };
  }

  /** A token of the server's own making, which `authenticate` is not asked about. */
  issue(grant: Grant): { token: string; revoke(): void } {
    const token = ISSUED_PREFIX + randomBytes(24).toString('base64url');
    const id = idOf(token);
    this.#issued.set(id, grant);
    this.#ours.add(grant);
    return { token, revoke: () => this.#issued.delete(id) };
  }

  issued(grant: Grant): boolean {
    return this.#ours.has(grant);
  }

  /** Rejects with what the client is to be told. */
  async admit(request: IncomingMessage, given?: string, meta?: unknown): Promise<Grant> {
    const bearer = /^Bearer +(.+)$/i.exec(request.headers.authorization ?? '')?.[1];
    const token = (given ?? bearer)?.trim() || undefined;
    const [source, id] = [sourceOf(request), idOf(token ?? '')];
    const issued = this.#issued.get(id);
    if (issued) return issued;
    if (token) await this.#guessing.pause(source, id);
    try {
      const own = this.#grantOf(id);
      if (!own) throw notAccepted(token);
      const shown = { id, grant: own };
      const grant = this.#authenticate
        ? await this.#ask({ token, request, meta, grant: own })
        : own;
      const lapse = this.#lapseOf(shown);
      if (lapse) throw lapse;
      if (token) this.#guessing.right(source, id);
      this.#shown.set(request, shown);
      return grant;
    } catch (error) {
      if (token && (error as MuxlineError).code === 'UNAUTHORIZED')
        this.#guessing.wrong(source, id);
      throw error;
    }
  }

  /** Calls `end` if the token of an admitted request is revoked or narrowed. Returns the way to stop watching. */
  watch(request: IncomingMessage, end: (error: MuxlineError) => void): () => void {
    const shown = this.#shown.get(request);
    if (shown) this.#watchers.set(end, shown);
    return () => this.#watchers.delete(end);
  }

  #grantOf(id: string): Grant | undefined {
    return this.#tokens ? this.#tokens.get(id) : EVERYTHING;
  }

  #lapseOf({ id, grant }: Shown): MuxlineError | undefined {
    const now = this.#grantOf(id);
    if (!now) return new MuxlineError('UNAUTHORIZED', 'The token has been revoked');
    if (now === grant || (now.name === grant.name && keepsAll(now, grant))) return undefined;
    return new MuxlineError('FORBIDDEN', 'What the token allows has changed. Connect again');
  }

  #conceal({ name, token }: NamedToken): void {
    this.log.conceal(token);
    if (token.length >= WEAK_SECRET_LENGTH) return;
    const reason = `It has under ${WEAK_SECRET_LENGTH} characters. Use one from openssl rand -hex 24`;
    this.log.write('warn', 'weak token', { grant: name, reason });
  }

  async #ask(credentials: Credentials): Promise<Grant> {
    const { token, grant } = credentials;
    try {
      const verdict = await this.#authenticate?.(credentials);
      if (verdict === true) return grant;
      if (!verdict) throw notAccepted(token);
      // An empty result, an Error or a record without scopes must not pass for a grant of everything.
      const { name = '', scopes } = Object(verdict);
      if (typeof name !== 'string' || !isTextList(scopes))
        throw new Error('it must return true, false, or { name, scopes } with a list of scopes');
      // A hook that knows nothing of lists must not lift the token's.
      return { ...grant, name, scopes, ...confinementOf(verdict, 'its verdict') };
    } catch (error) {
      const hidden = (text: string): string => (token ? text.replaceAll(token, '[token]') : text);
      if (error instanceof MuxlineError) throw new MuxlineError(error.code, hidden(error.message));
      this.log.write('error', 'authenticate failed', { reason: hidden(describe(error)) });
      throw new MuxlineError('CONNECTION_FAILED', 'It could not check who you are. See its log');
    }
  }
}

function notAccepted(token: string | undefined): MuxlineError {
  const why = token
    ? 'The token is wrong'
    : 'A token is needed. Give it with --token, the token option or an Authorization header';
  return new MuxlineError('UNAUTHORIZED', why);
}
