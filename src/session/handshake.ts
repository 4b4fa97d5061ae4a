// The client sends its hello and waits; the server answers with its own or with a refusal.

import { GrowingBytes } from '../base/chunk-queue.js';
import { coded, MuxlineError, protocolError } from '../base/errors.js';
import { MAX_EARLY_BYTES, MAX_REASON_LENGTH } from '../base/limits.js';
import { decodeHello, encodeHello, type Hello, VERSION } from '../wire/hello.js';
import { type Carrier, endCarrier } from './carrier.js';
import type { Runtime, Settings } from './settings.js';

/** A carrier on which the other side's hello has arrived. */
export interface Greeted {
  carrier: Carrier;
  hello: Hello;
  /** Bytes that followed the hello. It keeps filling until the carrier gets a new listener. */
  early: GrowingBytes;
}

export function sendHello(
  carrier: Carrier,
  runtime: Runtime,
  { framing, limits, chunkSize }: Settings,
  extra: Partial<Hello>,
): void {
  const { maxFrameBytes, maxOpenStreams, maxPendingBytes } = limits;
  const hello: Hello = {
    version: VERSION,
    framing,
    limits: { maxFrameBytes, maxOpenStreams, maxPendingBytes },
    features: [],
    chunkSize,
    ...extra,
  };
  carrier.write(encodeHello(runtime.ops, hello), () => {});
}

/** Tells a client why it is not let in, and closes its carrier. */
export function refuse(carrier: Carrier, runtime: Runtime, { code, message }: MuxlineError): void {
  const error = { code, message: message.slice(0, MAX_REASON_LENGTH) };
  carrier.write(encodeHello(runtime.ops, { version: VERSION, error }), () => {});
  endCarrier(carrier, runtime.clock);
}

/** Resolves with the server's answer. On failure the carrier is closed. */
export async function greetServer(
  carrier: Carrier,
  runtime: Runtime,
  settings: Settings,
  extra: Partial<Hello> = {},
): Promise<Greeted> {
  try {
    sendHello(carrier, runtime, settings, extra);
    const greeted = await readHello(carrier, runtime, settings, Infinity);
    const { version, framing } = greeted.hello;
    if (version !== VERSION) throw protocolError(`it chose version ${version}, not ${VERSION}`);
    if (framing !== settings.framing) throw protocolError(`it changed the framing to ${framing}`);
    return greeted;
  } catch (error) {
    carrier.destroy();
    throw error;
  }
}

/** Resolves with the client's hello, still to be answered. On failure the client is refused. */
export async function awaitClient(
  carrier: Carrier,
  runtime: Runtime,
  settings: Settings,
): Promise<Greeted> {
  try {
    return await readHello(carrier, runtime, settings, MAX_EARLY_BYTES);
  } catch (error) {
    refuse(carrier, runtime, error as MuxlineError);
    throw error;
  }
}

function readHello(
  carrier: Carrier,
  { clock, ops }: Runtime,
  { handshakeTimeoutMs }: Settings,
  maxEarlyBytes: number,
): Promise<Greeted> {
  return new Promise((resolve, reject) => {
    const early = new GrowingBytes(ops);
    let waiting = true;
    const settle = (outcome: Hello | MuxlineError): void => {
      waiting = false;
      cancelTimer();
      if (outcome instanceof MuxlineError) reject(outcome);
      else resolve({ carrier, hello: outcome, early });
    };
    const fail = (why: string, cause?: unknown): void =>
      settle(new MuxlineError('CONNECTION_FAILED', why, { cause }));
    const cancelTimer = clock.after(handshakeTimeoutMs, () =>
      fail(`No hello came within ${handshakeTimeoutMs} ms. Is the other side Muxline?`),
    );
    carrier.listen({
      data: (bytes) => {
        if (!waiting && early.length > maxEarlyBytes) return carrier.destroy();
        early.append(bytes);
        if (!waiting) return;
        try {
          const decoded = decodeHello(ops, early.bytes);
          if (!decoded) return;
          early.drop(decoded.size);
          settle(decoded.hello);
        } catch (error) {
          settle(coded(error, 'PROTOCOL_ERROR', 'The hello is malformed'));
        }
      },
      closed: (error) => {
        if (error?.code === 'PROTOCOL_ERROR') settle(error);
        else fail(`The connection closed before the other side's hello`, error);
      },
    });
  });
}
