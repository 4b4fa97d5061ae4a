import { invalidArgument, MuxlineError } from '../../../wire/errors.js';
import { APP_RESULT_BYTES } from '../../../wire/limits.js';
import { answer, type Conversation } from '../../conversation.js';
import type { Member } from '../../member.js';
import { type Invocation, type Operations, serveOperations } from '../../operations.js';
import * as messages from '../messages.js';
import type { Instance } from './instance.js';
import type { Cursor } from './output-buffer.js';
import { pumpOutput } from './output-pump.js';
import type { Supervised, Supervisor } from './supervisor.js';

/** How long an app with a full buffer waits for its starter to ask for the output. */
const STARTER_PATIENCE_MS = 2000;

/** `own` is the app that this peer is part of. */
export function serveApps(
  member: Member,
  supervisor: Supervisor,
  own: Supervised | undefined,
  slowConsumerMs: number,
): void {
  const peer = new AppsOfPeer(member, supervisor, own, slowConsumerMs);
  serveOperations(member, peer, OPERATIONS);
  answer(member.dispatcher, messages.OUTPUT, (conversation, { meta, signal }) =>
    peer.sendOutput(conversation, meta, signal),
  );
}

type Call = Invocation<AppsOfPeer>;

function chosen({ service, args }: Call): Instance {
  const { id, startedMs } = messages.about(args);
  return service.supervisor.byId(id, startedMs).instance;
}

const OPERATIONS: Operations<AppsOfPeer> = {
  [messages.LIST]: [
    'apps:watch',
    ({ service }) =>
      service.supervisor.specs.map(({ name, description, maxInstances }) => ({
        name,
        description,
        maxInstances: Number.isFinite(maxInstances) ? maxInstances : undefined,
      })),
  ],
  [messages.RUNNING]: [
    'apps:watch',
    ({ service, args }) =>
      service.supervisor
        .running(messages.choice(args).name)
        .map(({ instance }) => instance.status()),
  ],
  [messages.ENDED]: [
    'apps:watch',
    ({ service, args }) =>
      service.supervisor.ended(messages.choice(args).name).map(({ instance }) => instance.status()),
  ],
  [messages.CONNECT]: ['apps:watch', ({ service, args }) => service.connect(args)],
  [messages.WATCH]: [
    'apps:watch',
    ({ service, args }) => service.watchAll(messages.choice(args).all),
  ],
  [messages.STATUS]: ['apps:watch', (call) => chosen(call).status()],
  [messages.RESULT]: ['apps:watch', (call) => chosen(call).result],
  [messages.VALUE]: [
    'apps:watch',
    (call) => chosen(call).values.get(messages.entry(call.args).key),
  ],
  [messages.AWAIT_VALUE]: [
    'apps:watch',
    (call) => chosen(call).values.waitFor(messages.entry(call.args).key, call.signal),
  ],
  [messages.START]: ['apps:control', (call) => call.service.start(call)],
  [messages.STOP]: ['apps:control', (call) => chosen(call).stop()],
  [messages.KILL]: ['apps:control', (call) => chosen(call).kill()],
  [messages.STDIN]: [
    'apps:control',
    (call) => chosen(call).input(messages.about(call.args).end ? undefined : call.bytes),
  ],
  [messages.SELF]: [
    undefined,
    ({ service }) => {
      const { id, spec, stopping, starter } = service.self;
      const graceMs = Number.isFinite(spec.stoppingTimeMs) ? spec.stoppingTimeMs : undefined;
      return {
        id,
        name: spec.name,
        stopping,
        starter,
        graceMs,
        url: service.supervisor.host.publicUrl,
      };
    },
  ],
  [messages.SET_RUNNING]: [undefined, ({ service }) => service.self.setRunning()],
  [messages.SET_RESULT]: [
    undefined,
    ({ service, bytes }) => {
      if (bytes.length > APP_RESULT_BYTES) {
        throw new MuxlineError('LIMIT_EXCEEDED', `A result may take ${APP_RESULT_BYTES} bytes`);
      }
      service.self.result = bytes;
    },
  ],
  [messages.SET_VALUE]: [
    undefined,
    ({ service, args }) => {
      const { key, value } = messages.entry(args);
      service.self.values.set(key, value);
    },
  ],
  [messages.HANDLE_STOP]: [
    undefined,
    ({ service, member }) => void service.self.stopHandlers.add(member),
  ],
};

class AppsOfPeer {
  /** By the apps that it watches: its place in the output, if it started one and has yet to read it. */
  #watched: Map<Supervised, Cursor | undefined> | undefined;
  /** Apps that are to be stopped when this peer is gone. */
  #linked: Set<Instance> | undefined;
  #gone = false;

  constructor(
    private readonly member: Member,
    readonly supervisor: Supervisor,
    private readonly own: Supervised | undefined,
    private readonly slowConsumerMs: number,
  ) {
    own?.launcher.members.add(member);
    member.whenGone(() => {
      this.#gone = true;
      own?.launcher.members.delete(member);
      own?.instance.sessionEnded(member);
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

  start({ args: given, answer: reply }: Call): Promise<void> {
    const { name, args, linked, starter: remote } = messages.start(given);
    const { own } = this;
    const starter = own
      ? { id: own.instance.id, name: own.instance.spec.name }
      : remote?.url
        ? remote
        : undefined;
    return this.supervisor.start(name, args, starter, (app) => {
      const { instance } = app;
      reply(instance.status());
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
    const apps = all
      ? supervisor.running(name)
      : [id === undefined ? supervisor.newest(name ?? '') : supervisor.byId(id)];
    for (const app of apps) this.#watch(app, false);
    return apps.map(({ instance }) => instance.status());
  }

  watchAll(all: boolean | undefined): void {
    if (all) this.supervisor.watchers.add(this.member);
    else this.supervisor.watchers.delete(this.member);
  }

  async sendOutput(conversation: Conversation, meta: unknown, signal: AbortSignal): Promise<void> {
    this.member.demand('apps:watch');
    const { id, startedMs, follow = true } = messages.about(meta);
    const app = this.supervisor.byId(id, startedMs);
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
