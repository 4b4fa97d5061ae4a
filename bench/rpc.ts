// Runs an object's methods in a child process of its own.
import { type ChildProcess, type ForkOptions, fork } from 'node:child_process';
import { once } from 'node:events';

export type Methods = Record<string, (...args: never[]) => unknown>;
type Reply = { id: number; result?: unknown; error?: string };

/** No measurement takes this long, so a child that lives longer is stuck. */
const LIFETIME_MS = 300_000;

export class Child<Api extends Methods> {
  readonly #process: ChildProcess;
  readonly #calls = new Map<number, (reply: Reply) => void>();
  #nextId = 0;

  constructor(module: URL, lifetimeMs = LIFETIME_MS, options: ForkOptions = {}) {
    this.#process = fork(module, { serialization: 'advanced', timeout: lifetimeMs, ...options });
    this.#process.on('message', (reply: Reply) => this.#calls.get(reply.id)?.(reply));
    this.#process.on('exit', () => {
      for (const [id, settle] of this.#calls) settle({ id, error: `${module.pathname} ended` });
    });
  }

  call<Name extends keyof Api>(
    name: Name,
    ...args: Parameters<Api[Name]>
  ): Promise<Awaited<ReturnType<Api[Name]>>> {
    const id = this.#nextId++;
    return new Promise((resolve, reject) => {
      this.#calls.set(id, ({ result, error }) => {
        this.#calls.delete(id);
        if (error) reject(new Error(error));
        else resolve(result as Awaited<ReturnType<Api[Name]>>);
      });
      this.#process.send({ id, name, args });
    });
  }

  async stop(): Promise<void> {
    if (this.#process.kill('SIGKILL')) await once(this.#process, 'exit');
  }
}

/** The child's side. It ends with its parent. */
export function expose(api: Methods): void {
  process.on('disconnect', () => process.exit());
  process.on('message', async ({ id, name, args }: { id: number; name: string; args: never[] }) => {
    try {
      process.send?.({ id, result: await api[name]?.(...args) });
    } catch (error) {
      process.send?.({ id, error: (error as Error).stack });
    }
  });
}
