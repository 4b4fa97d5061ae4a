import { inspect } from 'node:util';
import { createContext, Script } from 'node:vm';
import { describe } from '../../../base/errors.js';
import { inRange, MAX_TIMER_MS } from '../../../base/limits.js';

/** What `createEvaluator` takes. */
export interface EvaluatorOptions {
  /** How long a command may run without a pause; 10 s by default. */
  timeoutMs?: number;
}

/** What an evaluator needs of a command. */
interface Runnable {
  /** The JavaScript. */
  text(): string;
  /** Gets its value, or its error. */
  reply(text: string, options: { meta: { failed: boolean } }): unknown;
}

/**
 * A callback for `onCommand` that runs each command as JavaScript, and replies with its value or
 * error. The properties of `context` are its globals, and what commands assign stays there.
 *
 * This is no sandbox: whoever may send a command has full control of this process.
 */
export function createEvaluator(
  context: object = {},
  options: EvaluatorOptions = {},
): (command: Runnable) => Promise<void> {
  const timeout = inRange('timeoutMs', options.timeoutMs, [10_000, 1, MAX_TIMER_MS]);
  createContext(context);
  return async (command) => {
    let text: string;
    let failed = false;
    try {
      text = inspect(await compile(command.text()).runInContext(context, { timeout }));
    } catch (error) {
      // An error of another context is no instance of ours, and so gives its name as well.
      text = describe(error);
      failed = true;
    }
    command.reply(text, { meta: { failed } });
  };
}

/** A command with a top-level `await` runs in a function. A variable that it declares first becomes a global, so that it stays. */
function compile(text: string): Script {
  const script = (source: string): Script => new Script(source, { filename: 'command' });
  try {
    return script(text);
  } catch (error) {
    if (!/\bawait\b/.test(text)) throw error;
  }
  const assigning = text.replace(/^\s*(?:const|let|var)\b/, '');
  try {
    return script(
      `(async () => ${assigning === text ? '' : 'void '}(${assigning.replace(/;\s*$/, '')}\n))()`,
    );
  } catch {
    return script(`(async () => {${/^\s*\{/.test(assigning) ? text : assigning}\n})()`);
  }
}
