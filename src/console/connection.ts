// The console's one connection to the hub that served it.
import { type About, join, type MuxlineError, type Peer } from '../browser.js';
import { Model } from './model.js';

/** A token lasts as long as the tab. Hubs under different paths of one site each have their own. */
const TOKEN_KEY = `muxline token ${location.pathname.replace(/\/$/, '')}`;
const RETRY_MS = 2000;

/** One session with the hub. A rejoin makes another, and views then load what they show again. */
export interface Visit {
  peer: Peer;
  about: About;
}

export type Link =
  | { state: 'connecting' | 'connected' }
  | { state: 'reconnecting' | 'unreachable'; why: string }
  | { state: 'locked'; why?: string };

export class Connection extends Model {
  link: Link = { state: 'connecting' };
  visit: Visit | undefined;
  token = stored((storage) => storage.getItem(TOKEN_KEY)) ?? undefined;

  constructor() {
    super();
    void this.#open();
  }

  signIn(token: string): void {
    this.token = token;
    this.#show({ state: 'connecting' });
    void this.#open();
  }

  signOut(why?: string): void {
    const peer = this.visit?.peer;
    this.visit = this.token = undefined;
    stored((storage) => storage.removeItem(TOKEN_KEY));
    this.#show({ state: 'locked', why });
    void peer?.close({ timeoutMs: 0 });
  }

  async #open(): Promise<void> {
    const { token } = this;
    let peer: Peer;
    try {
      peer = await join(location.origin + location.pathname, { name: 'console', token });
    } catch (error) {
      return this.#failed(error as MuxlineError);
    }
    if (token) stored((storage) => storage.setItem(TOKEN_KEY, token));
    const arrive = (): Promise<void> =>
      peer.about().then(
        (about) => {
          this.visit = { peer, about };
          this.#show({ state: 'connected' });
        },
        // The session is lost again, and either a rejoin or the end follows.
        () => {},
      );
    const lost = (why: string): void => {
      if (this.link.state === 'connected') this.#show({ state: 'reconnecting', why });
    };
    peer.on('disconnect', ({ message }) => lost(message));
    peer.on('resume', () => this.visit && this.#show({ state: 'connected' }));
    peer.on('rejoin', arrive);
    // A hub that shuts down says goodbye, which is no cut and has no event.
    const watch = setInterval(() => peer.dispatcher.connected || lost('The hub has gone'), 500);
    void peer.closed.then((error) => {
      clearInterval(watch);
      if (this.link.state === 'locked' || (this.visit && this.visit.peer !== peer)) return;
      this.visit = undefined;
      this.#failed(error ?? { code: 'CLOSED', message: 'The hub closed the connection' });
    });
    await arrive();
  }

  #failed({ code, message }: Pick<MuxlineError, 'code' | 'message'>): void {
    if (code === 'UNAUTHORIZED' || code === 'FORBIDDEN') {
      this.signOut(this.token && 'The hub does not accept that token.');
      return;
    }
    this.#show({ state: 'unreachable', why: message });
    setTimeout(() => this.#open(), RETRY_MS);
  }

  #show(link: Link): void {
    this.link = link;
    this.redraw?.();
  }
}

/** A browser that blocks storage throws on any use of it. Then the token is asked for each time. */
function stored<Result>(use: (storage: Storage) => Result): Result | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}
