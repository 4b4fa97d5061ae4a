// The Python library's side of a benchmark.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Child, type Methods } from '../rpc.js';
import { ROOT } from './builds.js';

const PYTHON = process.env.PYTHON ?? 'python3';

export function whyNoPython(): string | undefined {
  if (spawnSync(PYTHON, ['-c', 'import muxline, nats']).status === 0) return undefined;
  return `${PYTHON} needs the packages of: pip install ./python nats-py`;
}

export function pythonWorker<Api extends Methods>(): Child<Api> {
  const script = pathToFileURL(join(ROOT, 'bench/python/worker.py'));
  return new Child(script, undefined, { execPath: PYTHON, execArgv: [], serialization: 'json' });
}
