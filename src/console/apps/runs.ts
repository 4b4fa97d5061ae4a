import type { AppInfo, AppState, AppStatus, Peer } from '../../browser.js';
import { Model } from '../model.js';

/** Of runs that have ended, this many are listed. */
const ENDED_RUNS = 100;

export function hasEnded(state: AppState): boolean {
  return state === 'SUCCESS' || state === 'STOPPED' || state === 'KILLED' || state === 'FAILURE';
}

/** A hub's apps and their runs, kept up to date. */
export class Runs extends Model {
  apps: AppInfo[] | undefined;
  problem: string | undefined;
  readonly #runs = new Map<number, AppStatus>();

  constructor(
    private readonly peer: Peer,
    private readonly hub: string,
  ) {
    super();
    this.#follow().catch((error: Error) => {
      this.problem = error.message;
      this.changed();
    });
  }

  /** Those that run and then the others, newest first. */
  get all(): AppStatus[] {
    const rank = ({ state }: AppStatus): number => Number(hasEnded(state));
    return [...this.#runs.values()].sort((a, b) => rank(a) - rank(b) || b.id - a.id);
  }

  async #follow(): Promise<void> {
    const { apps } = this.peer;
    const { hub } = this;
    const all = hub === '' ? undefined : `${hub}/`;
    const { signal } = this.life;
    const events = await apps.events({ hub });
    if (signal.aborted) events.close();
    signal.addEventListener('abort', () => events.close());
    const [list, running, ended] = await Promise.all([
      apps.list({ hub }),
      apps.running(all),
      apps.ended(all),
    ]);
    this.apps = list;
    for (const status of [...running, ...ended]) this.#take(status);
    this.changed();
    for await (const status of events) this.#take(status);
  }

  #take(status: AppStatus): void {
    const runs = this.#runs;
    // An event may be older than the lists.
    if (status.earlierStates.length < (runs.get(status.id)?.earlierStates.length ?? 0)) return;
    runs.delete(status.id);
    runs.set(status.id, status);
    if (hasEnded(status.state)) {
      const ended = [...runs.values()].filter(({ state }) => hasEnded(state));
      for (const { id } of ended.slice(0, -ENDED_RUNS)) runs.delete(id);
    }
    this.changed();
  }
}
