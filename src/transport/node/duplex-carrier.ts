import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { describe, linkLost } from '../../base/errors.js';
import { BaseCarrier } from '../base-carrier.js';

/** Any Node Duplex of bytes. */
export class DuplexCarrier extends BaseCarrier {
  readonly releasesBytes: boolean;

  constructor(private readonly stream: Duplex) {
    super();
    this.releasesBytes = stream instanceof Socket;
    // We batch frames ourselves, and Nagle's algorithm would only delay them.
    if (stream instanceof Socket) stream.setNoDelay(true);
    stream.on('data', (chunk: Uint8Array) => this.received(chunk));
    stream.on('error', (error) => this.closed(linkLost(describe(error), error)));
    stream.on('end', () => {
      this.closed();
      this.destroy();
    });
    stream.on('close', () => this.closed());
    stream.resume();
    if (stream.destroyed) this.closed();
  }

  write(bytes: Uint8Array, written: () => void): undefined {
    try {
      this.stream.write(bytes, written);
    } catch (error) {
      this.stream.destroy(error as Error);
    }
  }

  end(): void {
    this.stream.end();
  }

  destroy(): void {
    this.stream.destroy();
    this.closed();
  }
}
