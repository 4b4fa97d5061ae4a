// State that lives outside the components, and changes more often than a page should be drawn.
import { useEffect, useMemo, useReducer } from 'preact/hooks';

/** However fast things change, a view is drawn no more often than this. */
const REDRAW_MS = 100;

export abstract class Model {
  redraw: (() => void) | undefined;
  protected readonly life = new AbortController();
  #due = false;

  dispose(): void {
    this.redraw = undefined;
    this.life.abort();
  }

  protected changed(): void {
    if (this.#due) return;
    this.#due = true;
    setTimeout(() => {
      this.#due = false;
      this.redraw?.();
    }, REDRAW_MS);
  }
}

const POLL_MS = 1000;

/** What has to be asked for, each second. A tab that nobody sees is no viewer, and asks nothing. */
export abstract class Polled extends Model {
  protected abstract sample(): Promise<void>;

  protected async poll(): Promise<void> {
    while (!this.life.signal.aborted) {
      if (!document.hidden) await this.sample();
      this.changed();
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  }
}

/** A model that lasts until `inputs` change, or the component goes. */
export function useModel<Own extends Model>(make: () => Own, inputs: unknown[]): Own {
  const [, redraw] = useReducer<number, void>((count) => count + 1, 0);
  const model = useMemo(make, inputs);
  model.redraw = redraw;
  useEffect(() => () => model.dispose(), [model]);
  return model;
}
