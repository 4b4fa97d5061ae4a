import { callReporting } from '../base/errors.js';

/** Typed listeners. One that throws is reported, and disturbs neither the others nor the emitter. */
export class Listeners<Events extends { [Name in keyof Events]: unknown[] }> {
  readonly #byName = new Map<keyof Events, Set<(...args: never) => unknown>>();

  add<Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => unknown): void {
    this.#byName.set(name, (this.#byName.get(name) ?? new Set()).add(listener));
  }

  remove<Name extends keyof Events>(
    name: Name,
    listener: (...args: Events[Name]) => unknown,
  ): void {
    this.#byName.get(name)?.delete(listener);
  }

  has(name: keyof Events): boolean {
    return Boolean(this.#byName.get(name)?.size);
  }

  emit<Name extends keyof Events>(name: Name, ...args: Events[Name]): void {
    for (const listener of [...(this.#byName.get(name) ?? [])])
      void callReporting(`'${String(name)}' listener`, () => listener(...(args as never)));
  }
}
