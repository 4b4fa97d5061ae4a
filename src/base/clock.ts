/** Time and turn-taking. The session has no other way to wait, so a test can run it on any time. */
export interface Clock {
  /** Milliseconds since any fixed moment. Never goes back. */
  now(): number;
  /** Runs `task` when the code that is running, and the promises that it settles, have finished. */
  afterTick(task: () => void): void;
  /** Runs `task` when pending input has had its turn. Not slowed down in a background tab. */
  afterIo(task: () => void): void;
  /** Returns a function that cancels the timer. One in the `background` keeps no process alive. */
  after(delayMs: number, task: () => void, background?: boolean): () => void;
}
