/** Decides how much bulk data may be in flight. */
export class Pacer {
  readonly window = 4 * 1024 * 1024;
  roundTripMs: number | undefined;

  sample(roundTripMs: number): void {
    this.roundTripMs = roundTripMs;
  }
}
