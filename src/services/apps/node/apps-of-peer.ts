// What one peer has to do with this hub's apps: those that it watches, started, or is part of.

import { whenAborted } from '../../../base/abort.js';
import { invalidArgument, MuxlineError } from '../../../base/errors.js';
import type { Conversation } from '../../../service/conversation.js';
import type { Visitor } from '../../../service/member.js';
import type { Invocation } from '../../../service/operations.js';
import * as messages from '../messages.js';
import { outputHead } from '../output.js';
import type { Instance } from './instance.js';
import type { Cursor, OutputBuffer } from './output-buffer.js';
import type { AppSpec } from './spec.js';
import type { Supervised, Supervisor } from './supervisor.js';

/** How long an app with a full buffer waits for its starter to ask for the output. */
const STARTER_PATIENCE_MS = 2000;

export class AppsOfPeer {
  /** By the apps that it watches: its place in the output, if it started one and has yet to read it. */
  #watched: Map<Supervised, Cursor | undefined> | undefined;
  /** Apps that are to be stopped when this peer is gone. */
  #linked: Set<Instance> | undefined;
  #gone = false;

  constructor(
    private readonly member: Visitor,
    readonly supervisor: Supervisor,
    /** The app that this peer is part of. */
    private readonly own: Supervised | undefined,
    private readonly slowConsumerMs: number,
  ) {
    member.whenGone(() => {
      this.#gone = true;
      supervisor.watchers.delete(member);
      for (const app of [...(this.#watched?.keys() ?? [])]) this.#forget(app);
      for (const instance of [...(this.#linked ?? [])]) instance.stop();
    });
  }

  get self(): Instance {
    if (this.own && !this.own.instance.over) return this.own.instance;
    throw invalidArgument(
      'This peer is not part of a running app. Have the hub start it, or attach by name',
    );
  }

  /** Those of the config that this peer may know of. */
  get specs(): AppSpec[] {
    return this.supervisor.specs.filter(({ name }) => this.member.sees(name));
  }

  /** Every way to an app passes through here or `visible`. */
  byId(id: number, startedMs?: number): Supervised {
    const app = this.supervisor.byId(id, startedMs);
    if (this.member.sees(app.instance.spec.name)) return app;
    throw new MuxlineError('FORBIDDEN', `The app with the id ${id} is not among this token's apps`);
  }

  /** A name that is neither configured nor in use is a mistake, unless those that have ended are asked for. */
  visible(which: 'running' | 'ended', name: string | undefined): Supervised[] {
    if (name !== undefined) this.#checkName(name, which === 'ended' || this.supervisor.knows(name));
    return this.supervisor[which](name).filter(({ instance }) =>
      this.member.sees(instance.spec.name),
    );
  }

  #checkName(name: string, known: unknown): void {
    if (!this.member.sees(name))
      throw new MuxlineError('FORBIDDEN', `"${name}" is not among this token's apps`);
    if (known) return;
    const names = this.specs.map((spec) => spec.name);
    const others =
      names.length === 0
        ? 'The hub has none: start it with a config'
        : `The hub has ${names.slice(0, 20).join(', ')}${names.length > 20 ? ' and more' : ''}`;
    throw new MuxlineError('NOT_FOUND', `There is no app called "${name}". ${others}`);
  }

  start({ args: given, answer: reply }: Invocation<unknown, unknown>): Promise<void> {
    const { name, args, linked, starter: remote } = messages.start(given);
    const { own } = this;
    const starter = own
      ? { id: own.instance.id, name: own.instance.spec.name }
      : remote?.url || remote?.hub
        ? remote
        : undefined;
    const spec = this.supervisor.specOf(name);
    this.#checkName(name, spec);
    return this.supervisor.start(spec as AppSpec, args, starter, (app) => {
      const { instance } = app;
      reply(this.supervisor.statusOf(app));
      this.#watch(app, this.member.may('apps:watch'));
      if (!(linked ?? starter !== undefined)) return;
      this.#linked ??= new Set();
      const links = own?.launcher.linked ?? this.#linked;
      links.add(instance);
      void instance.ended.then(() => links.delete(instance));
      if (own ? !own.instance.run : this.#gone) queueMicrotask(() => instance.stop());
    });
  }

  connect(args: unknown): messages.AppStatus[] {
    const { id, name, all } = messages.choice(args);
    const { supervisor } = this;
    if (!all && id === undefined) this.#checkName(name ?? '', supervisor.knows(name ?? ''));
    const apps = all
      ? this.visible('running', name)
      : [id === undefined ? supervisor.newest(name ?? '') : this.byId(id)];
    for (const app of apps) this.#watch(app, false);
    return apps.map((app) => supervisor.statusOf(app));
  }

  /** Returns the name that this hub has in its statuses. */
  watchAll(all: boolean | undefined): string {
    if (all) this.supervisor.watchers.add(this.member);
    else this.supervisor.watchers.delete(this.member);
    return this.supervisor.host.name;
  }

  async sendOutput(conversation: Conversation, meta: unknown, signal: AbortSignal): Promise<void> {
    const { id, startedMs, follow = true } = messages.about(meta);
    const app = this.byId(id, startedMs);
    const { output, spec, label } = app.instance;
    if (!spec.output) {
      const why = spec.command ? 'its config keeps it private' : 'it was started by hand';
      throw new MuxlineError('FORBIDDEN', `The output of ${label} cannot be read: ${why}`);
    }
    const cursor = output.open({
      patienceMs: this.slowConsumerMs,
      connected: () => this.member.connected,
    });
    this.#release(app);
    await pumpOutput(output, cursor, conversation, follow, signal);
  }

  #watch(app: Supervised, reserve: boolean): void {
    const { instance } = app;
    this.#watched ??= new Map();
    if (instance.over || this.#gone || this.#watched.has(app)) return;
    const reader = { patienceMs: STARTER_PATIENCE_MS, connected: () => true };
    this.#watched.set(app, reserve ? instance.output.open(reader) : undefined);
    app.watchers.set(this.member, () => this.#forget(app));
  }

  #release(app: Supervised): void {
    const cursor = this.#watched?.get(app);
    if (!cursor) return;
    app.instance.output.close(cursor);
    this.#watched?.set(app, undefined);
  }

  /** The app has ended, or this peer has. */
  #forget(app: Supervised): void {
    this.#release(app);
    app.watchers.delete(this.member);
    this.#watched?.delete(app);
  }
}

/** Sends one reader the output from its cursor on. Any byte from the reader is a sign of life. */
async function pumpOutput(
  output: OutputBuffer,
  cursor: Cursor,
  conversation: Conversation,
  follow: boolean,
  signal: AbortSignal,
): Promise<void> {
  const unwatch = whenAborted(signal, () => cursor.wake?.());
  const listen = async (): Promise<void> => {
    while (await conversation.read()) output.moved(cursor);
  };
  const listening = listen().catch(() => {});
  let leftBytes = follow ? Infinity : output.heldBytes;
  try {
    while (leftBytes > 0 && !signal.aborted && (cursor.at || !output.ended)) {
      const { missedBytes } = cursor;
      const piece = output.take(cursor);
      if (!piece) {
        await new Promise<void>((resolve) => {
          cursor.wake = resolve;
        });
        continue;
      }
      cursor.missedBytes -= missedBytes;
      leftBytes -= piece.bytes.length;
      if (missedBytes > 0) await conversation.write(outputHead('gap', missedBytes));
      await conversation.write(outputHead(piece.stream, piece.bytes.length));
      await conversation.write(piece.bytes);
    }
  } finally {
    unwatch();
    output.close(cursor);
  }
  await conversation.end();
  await listening;
}
