import { handled } from '../../base/deadlines.js';
import { invalidArgument } from '../../base/errors.js';
import { checkCallback } from '../../dispatcher/arguments.js';
import type { Calls } from '../../dispatcher/calls.js';
import { topicOf } from '../../service/channels.js';
import { defineService } from '../../service/define.js';
import type { PeerChange } from '../../service/directory.js';
import { eachOf, fieldsOf, ignore, isCount } from '../../service/fields.js';
import { checkPeerName, type Identity, selectorOf, type Target } from '../../service/identity.js';
import type { ServicePlatform } from '../../service/message.js';
import { Message, metaText, notAPayload, type Payload, wholeOf } from '../../service/message.js';
import { type Listening, listenTo, type PubSub, pubsubAtPeer } from '../pubsub/peer-side.js';
import type { Activity, HubInfo } from './messages.js';
import * as messages from './messages.js';

/** What a command or a message is sent with. */
export interface ControlOptions {
  /** By default, every other peer. */
  to?: Target;
  /** Any JSON value, which receivers get as `message.meta`. */
  meta?: unknown;
  /** Ends the wait, and takes nothing back. */
  signal?: AbortSignal;
}

/** A command as it arrives. It is only text until its receiver chooses to run it. */
export class Command<Readable = unknown> extends Message<Readable> {
  /** @internal */
  constructor(
    platform: ServicePlatform<Readable>,
    { bytes, meta, from }: Message,
    /** Sends an answer to its sender's `onReply`. It need not be awaited. */
    readonly reply: (text: string, options?: Pick<ControlOptions, 'meta'>) => Promise<void>,
  ) {
    super(platform, bytes, meta, from);
  }
}

const reach = fieldsOf<{ reached: number }>('an answer', { reached: isCount });

/** The hub's peers, and commands to them by name. Each `on…` resolves once nothing can be missed. */
export class Control<Readable = unknown> {
  /** @internal */
  constructor(
    private readonly calls: Calls,
    private readonly pubsub: PubSub<Readable>,
    private readonly platform: ServicePlatform<Readable>,
    private readonly introduction: { name: string },
  ) {}

  /** Those that have a name, this one included, in the order that they joined. */
  peers(): Promise<Identity[]> {
    return this.calls.call(messages.PEERS, {}, eachOf(messages.identity));
  }

  /** This peer's hub and the others of its group, by name. */
  hubs(): Promise<HubInfo[]> {
    return this.calls.call(messages.HUBS, {}, eachOf(messages.hubInfo));
  }

  /** What this hub's connections are doing, or those whose name contains `match`, in any case. */
  activity({ match }: { match?: string } = {}): Promise<Activity> {
    return this.calls.call(messages.ACTIVITY, { match }, messages.activity);
  }

  /** Changes this peer's name, which a rejoin keeps. */
  async rename(name: string): Promise<void> {
    await this.calls.call(messages.RENAME, { name: checkPeerName(name) }, ignore);
    this.introduction.name = name;
  }

  /** Resolves with how many peers that listen for commands it has been passed on to. */
  send(text: string, options: ControlOptions = {}): Promise<number> {
    if (typeof text === 'string')
      return handled(this.#send(messages.SEND, undefined, text, options));
    return handled(Promise.reject(invalidArgument('A command must be text')));
  }

  /** As `send`, for a type of your own with any bytes. */
  sendMessage(type: string, payload: Payload = '', options: ControlOptions = {}): Promise<number> {
    return handled(this.#send(messages.SEND, type ?? '', payload, options));
  }

  /** Hears the commands that others send to this peer, or to all. */
  async onCommand(callback: (command: Command<Readable>) => unknown): Promise<Listening> {
    checkCallback(callback);
    return listenTo(await this.pubsub.channel('command'), (message) => {
      const reply: Command['reply'] = (text, options) =>
        handled(
          this.#send(messages.REPLY, undefined, text, { ...options, to: message.from }).then(
            ignore,
          ),
        );
      return callback(new Command(this.platform, message, reply));
    });
  }

  /** Hears what others send with `sendMessage` and that type. */
  async onMessage(
    type: string,
    callback: (message: Message<Readable>) => unknown,
  ): Promise<Listening> {
    checkCallback(callback);
    topicOf('message', type);
    return listenTo(await this.pubsub.channel('message', { topic: type }), callback);
  }

  /** Answers to our commands. */
  async onReply(callback: (reply: Message<Readable>) => unknown): Promise<Listening> {
    checkCallback(callback);
    return listenTo(await this.pubsub.channel('reply'), callback);
  }

  /** Each join, leave and rename. */
  async onPeers(callback: (change: PeerChange) => unknown): Promise<Listening> {
    checkCallback(callback);
    const changes = await this.pubsub.channel('peers');
    return listenTo(changes, (message) => callback(messages.change(message.json())));
  }

  /** The hub's log from now on, at level info, a line at a time. A reader that is behind misses lines. */
  async onLog(callback: (line: string) => unknown): Promise<Listening> {
    checkCallback(callback);
    const lines = await this.pubsub.channel('log', { overflow: 'latest' });
    return listenTo(lines, (message) => callback(message.text()));
  }

  async #send(
    name: string,
    type: string | undefined,
    given: Payload,
    { to, meta, signal }: ControlOptions,
  ): Promise<number> {
    const payload = wholeOf(given);
    if (payload === undefined) throw notAPayload(given);
    const args = { type, to: selectorOf(to), meta: metaText(this.platform.ops, meta) || undefined };
    return (await this.calls.call(name, args, reach, { payload, signal })).reached;
  }
}

export const controlAtPeer = defineService({
  name: 'muxline/control',
  peer: ({ dispatcher, core, service }) =>
    new Control(dispatcher.calls, service(pubsubAtPeer), core.platform, core.introduction),
});
