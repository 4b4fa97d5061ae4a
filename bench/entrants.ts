import type { Benchmark, Figures } from './table.js';
import type { Setup } from './worker.js';

export const MUXLINE: Setup = { contender: 'muxline' };

export const RIVALS: Record<string, Setup> = {
  Muxline: MUXLINE,
  'bare ws': { contender: 'ws' },
  'node:http2': { contender: 'http2' },
  'node:http2, 16 MiB windows': { contender: 'http2Wide' },
  'Socket.IO': { contender: 'socketIo' },
  bpmux: { contender: 'bpmux' },
  multiplex: { contender: 'multiplex' },
};

export function rowsOf<Value>(
  values: Record<string, Value>,
  run: (value: Value) => Promise<Figures>,
): Benchmark['rows'] {
  return Object.fromEntries(
    Object.entries(values).map(([label, value]) => [label, () => run(value)]),
  );
}

export function forAll(run: (setup: Setup) => Promise<Figures>): Benchmark['rows'] {
  return rowsOf(
    { Muxline: MUXLINE, 'Muxline, length framing': { ...MUXLINE, framing: 'length' }, ...RIVALS },
    run,
  );
}
