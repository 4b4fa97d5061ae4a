import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import type { Dice } from '../fuzz/dice.js';

/** A TCP relay on loopback whose connections can be cut. */
export class Cutter {
  cuts = 0;
  readonly #open = new Set<Socket>();
  readonly #server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: this.target, host: '127.0.0.1', noDelay: true });
    this.#open.add(near);
    near.on('error', () => {}).on('close', () => this.#open.delete(near) && far.destroySoon());
    far.on('error', () => {}).on('close', () => near.destroySoon());
    near.pipe(far).pipe(near);
  });

  constructor(private readonly target: number) {}

  async open(): Promise<string> {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    return `ws://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  /** Mostly one, and now and then all at once, as when a proxy restarts. */
  cut(dice: Dice): void {
    const all = [...this.#open];
    for (const socket of dice.oneIn(200) || all.length === 0 ? all : [dice.pick(all)]) {
      // A reset fails on a socket that is ending, and Node then hangs at its exit.
      if (socket.writableEnded) socket.destroy();
      else socket.resetAndDestroy();
      this.cuts++;
    }
  }

  close(): void {
    this.#server.close();
  }
}
