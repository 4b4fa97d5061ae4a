import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { App, AppStatus, Peer } from '../../browser.js';
import type { Visit } from '../connection.js';
import { preview, time } from '../format.js';
import { Model, useModel } from '../model.js';
import { Form, needs, Problem, useAttempt } from '../parts.js';
import { lineOf } from './arguments.js';
import { hasEnded } from './runs.js';
import { type Stretch, Tail } from './tail.js';

/** One run's output and result. */
class Follower extends Model {
  readonly app: Promise<App>;
  readonly tail = new Tail();
  result: string | undefined;
  problem: string | undefined;

  constructor(peer: Peer, { id, hub }: AppStatus) {
    super();
    this.app = peer.apps.connect(id, { hub });
    for (const work of [this.#readOutput(), this.#readResult()]) {
      work.catch((error: Error) => {
        this.problem ??= error.message;
        this.changed();
      });
    }
  }

  /** Without a line, it ends the input. */
  async type(line?: string): Promise<void> {
    const writer = (await this.app).stdin.getWriter();
    await (line === undefined ? writer.close() : writer.write(`${line}\n`)).finally(() =>
      writer.releaseLock(),
    );
  }

  async #readOutput(): Promise<void> {
    for await (const piece of (await this.app).output({ signal: this.life.signal })) {
      this.tail.add(piece);
      this.changed();
    }
  }

  async #readResult(): Promise<void> {
    const bytes = await (await this.app).getResult({ signal: this.life.signal });
    this.result = bytes && preview(bytes);
    this.changed();
  }
}

export function State({ state }: Pick<AppStatus, 'state'>): VNode {
  return <span class={`tag ${state}`}>{state.toLowerCase().replace('_', ' ')}</span>;
}

export function Run({ visit, status }: { visit: Visit; status: AppStatus }): VNode {
  const { id, name, state, args, pid, exitCode, startedMs } = status;
  const follower = useModel(() => new Follower(visit.peer, status), [visit, id]);
  const [problem, attempt] = useAttempt();
  const control = { disabled: hasEnded(state), ...needs(visit, 'apps:control') };
  const order = (verb: 'stop' | 'kill') => () => attempt(async () => (await follower.app)[verb]());
  const facts = {
    Arguments: lineOf(args) || undefined,
    Started: time(startedMs),
    Process: pid,
    'Exit code': exitCode,
    Result: follower.result,
  };
  return (
    <article class="card" aria-label="Run">
      <div class="bar">
        <h2>
          <bdi>{name}</bdi> <span class="hint">#{id}</span>
        </h2>
        <State state={state} />
        <span class="grow" />
        <button type="button" {...control} onClick={order('stop')}>
          Stop
        </button>
        <button type="button" class="danger" {...control} onClick={order('kill')}>
          Kill
        </button>
      </div>
      <dl>
        {Object.entries(facts).map(
          ([label, value]) =>
            value !== undefined && (
              <div key={label}>
                <dt>{label}</dt>
                <dd>{value}</dd>
              </div>
            ),
        )}
      </dl>
      <Problem text={problem ?? follower.problem} />
      <Output tail={follower.tail} />
      <Input control={control} onLine={(line) => attempt(() => follower.type(line))} />
    </article>
  );
}

function Input({
  control,
  onLine,
}: {
  control: ReturnType<typeof needs>;
  onLine(line?: string): void;
}): VNode {
  const [[line, ended], set] = useState<[string, boolean]>(['', false]);
  const open = ended ? { disabled: true } : control;
  const send = (text?: string): void => {
    onLine(text);
    set(['', text === undefined]);
  };
  return (
    <Form class="bar" onSubmit={(field) => send(field('line'))}>
      <input
        class="grow mono"
        name="line"
        aria-label="Input"
        placeholder={ended ? 'Ended' : 'Input'}
        autocomplete="off"
        value={line}
        onInput={({ currentTarget }) => set([currentTarget.value, ended])}
        {...open}
      />
      <button type="submit" {...open}>
        Send
      </button>
      <button type="button" {...open} onClick={() => send()}>
        End input
      </button>
    </Form>
  );
}

/** Stays at the end. Scrolling up holds the text still, so that it can be read and copied. */
function Output({ tail }: { tail: Tail }): VNode {
  const box = useRef<HTMLPreElement>(null);
  const [held, hold] = useState<Stretch[]>();
  const stretches = held ?? tail.read();
  useLayoutEffect(() => {
    if (!held) box.current?.scrollTo(0, box.current.scrollHeight);
  });
  const scrolled = (): void => {
    const { scrollHeight, scrollTop, clientHeight } = box.current as HTMLPreElement;
    hold(scrollHeight - scrollTop - clientHeight > 8 ? stretches : undefined);
  };
  return (
    <>
      <pre
        ref={box}
        class="output"
        role="log"
        aria-live="off"
        aria-label="Output"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, by keyboard too
        tabIndex={0}
        onScroll={scrolled}
      >
        {stretches.map(({ kind, text }, index) => (
          <span key={index} class={kind}>
            {text}
          </span>
        ))}
      </pre>
      <div class="bar">
        <span class="hint grow">
          {stretches.length === 0 && 'No output so far.'}
          {tail.cut && 'Only the end is shown. Use muxline logs for more.'}
        </span>
        {held && (
          <button type="button" onClick={() => hold(undefined)}>
            Follow the end
          </button>
        )}
      </div>
    </>
  );
}
