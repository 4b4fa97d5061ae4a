// A responder that is a program. No shell runs it, and a request reaches it only as data.
import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ProcessGroup } from '../src/base/node/process-group.js';
import type { Request } from '../src/index.js';
import { MuxlineError } from '../src/index.js';
import { wholeOrStream } from './input.js';

/** Between asking a canceled command to stop and killing it. */
const GRACE_MS = 2000;
const REASON_LENGTH = 500;

/** Throws if the program is missing, since such a responder would fail its share of the work. */
export function commandResponder([program = '', ...args]: string[], stream = false) {
  const folders = program.includes('/') ? [''] : (process.env.PATH ?? '').split(delimiter);
  if (process.platform !== 'win32' && !folders.some((each) => isProgram(resolve(each, program)))) {
    throw new MuxlineError('NOT_FOUND', `There is no program "${program}" that can be run`);
  }
  return async (request: Request) => {
    const output = run(program, args, request);
    return { payload: stream ? output : await wholeOrStream(output) };
  };
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Its output. The end comes only if it exits 0, and none of it is left running when the request is over. */
async function* run(program: string, args: string[], request: Request): AsyncGenerator<Buffer> {
  const { signal, from, meta } = request;
  signal.throwIfAborted();
  const env = { ...process.env, MUXLINE_FROM: from.name, MUXLINE_META: JSON.stringify(meta) ?? '' };
  const group = await ProcessGroup.start([program, ...args], { env }).catch((error) => {
    // Its code would be taken for the hub's word on the request.
    throw new Error(error.message);
  });
  const child = group.child as ChildProcessWithoutNullStreams;
  const closed = once(child, 'close');
  let stopped = false;
  let complaint = '';
  let inputError: unknown;
  const stop = (): void => {
    if (stopped) return;
    stopped = true;
    group.signal('SIGTERM');
    child.stdout.destroy();
    const timer = setTimeout(() => group.signal('SIGKILL'), GRACE_MS);
    void group.gone.then(() => clearTimeout(timer));
  };
  signal.addEventListener('abort', stop);
  if (signal.aborted) stop();
  child.stderr.on('data', (chunk: Buffer) => {
    process.stderr.write(chunk);
    complaint = (complaint + chunk).slice(-REASON_LENGTH);
  });
  // A request that is cut off must not pass for a whole one. A program that stops reading is no fault.
  request.stream.on('error', (error) => {
    if (!(error instanceof MuxlineError)) return;
    inputError = error;
    stop();
  });
  pipeline(request.stream, child.stdin).catch(() => {});
  try {
    yield* child.stdout;
    const [code, killedBy] = await closed;
    if (inputError) throw inputError;
    if (code === 0) return;
    const how = killedBy ? `was killed by ${killedBy}` : `exited with code ${code}`;
    throw new Error(`${program} ${how}${complaint.trim() && `: ${complaint.trim()}`}`);
  } finally {
    signal.removeEventListener('abort', stop);
    stop();
    await closed;
  }
}
