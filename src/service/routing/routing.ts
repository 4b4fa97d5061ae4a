// The one way in which a service reaches other peers. Whatever stands on the other side of it is a
// `RoutedResponder`, `Call` or `Subscriber`, and nothing here assumes that it is in this process.

import type { MuxlineError } from '../../base/errors.js';
import type { Source } from '../../dispatcher/types.js';
import type { Identity, Selector } from '../identity.js';
import type { Presence } from './presence.js';

/** A request, from its arrival until its one outcome: `reply`, `replyWith` or `fail`. */
export interface Call {
  readonly name: string;
  readonly to: Selector | undefined;
  /** Whether it waits if there is no responder. */
  readonly wait: boolean;
  readonly from: Identity;
  /** JSON text, or empty. */
  meta: string;
  payload: Uint8Array;
  /** Set if the payload is to be had by `pullBody`. A body without a size is a stream. */
  readonly body: { size?: number } | undefined;
  /** Aborts when the call is over, for whatever reason. */
  readonly signal: AbortSignal;
  /** Set by whoever holds the call, to hear that the requester has given up. */
  onCancel: ((error: MuxlineError) => void) | undefined;
  pullBody(take: (chunks: Source) => void): void;
  /** A responder has it. */
  taken(): void;
  reply(from: Identity, meta: string, payload: Uint8Array): void;
  /** `records` is a stream of replies, which is passed on unread. */
  replyWith(from: Identity, many: boolean, records: Source): void;
  fail(error: MuxlineError): void;
}

export interface RoutedResponder {
  readonly name: string;
  readonly identity: Identity;
  /** It is refused if its name has a responder, and so is any other while it is there. */
  readonly exclusive?: boolean;
  /** The calls that it has. */
  readonly load: number;
  /** The most that it may have. */
  readonly concurrency: number;
  /** False while its link is down. */
  readonly connected: boolean;
  /** True while it is known to be full of other hubs' calls. It then gets one only if no other can. */
  readonly full?: boolean;
  take(call: Call): void;
}

export interface Registration {
  /** Resolves once requests from anywhere can reach it. */
  readonly known?: Promise<unknown>;
  /** The responder may have become free. */
  freed(): void;
  /** Its name, or whether it is connected, has changed. */
  changed(): void;
  /** With an error if the responder died. */
  end(error?: MuxlineError): void;
}

/** Messages of one publisher, in order. */
export interface Publication {
  readonly topic: string;
  readonly from: Identity;
  /** Only subscribers of this peer get it. */
  readonly to?: Selector;
  /** Records, which have been checked. */
  readonly batch: Uint8Array;
  readonly count: number;
  /** True if it was published before the subscription began. */
  readonly retained?: boolean;
}

/** Retained messages, oldest first, each sought when it is asked for. Undefined marks a pause in the search. */
export type Kept = Iterator<Publication | undefined, void>;

export interface Subscriber {
  readonly pattern: string;
  readonly from: Selector | undefined;
  /** Whose it is. */
  readonly identity: Identity;
  /** False if it leaves out what that peer publishes itself. */
  readonly own?: boolean;
  /** True if no publisher's end ends it. */
  readonly lasting?: boolean;
  /** If its token reaches only some topics: their patterns. */
  readonly topics?: readonly string[];
  /** Before any `deliver`, if anything may have been retained for it. */
  begin?(kept: Kept): void;
  /** Never refuses. Returns a promise if the publisher is to wait. */
  deliver(publication: Publication): Promise<void> | undefined;
  /** Resolves when all that was delivered has arrived, or never will. */
  flushed(): Promise<void>;
  /** Comes after all that was delivered. Nothing follows it. */
  end(error?: MuxlineError): void;
  /** If it has this, it outlives a gap in what other hubs publish, and is only told. */
  missed?(error: MuxlineError): void;
}

export interface Published {
  /** How many peers it went to. Those of other hubs count once `held` has resolved. */
  readonly reached: number;
  /** Set if the publisher is to wait. */
  readonly held: Promise<unknown> | undefined;
}

/** A publisher that is to be opened. */
export interface Opening {
  readonly topic: string;
  readonly from: Identity;
  /** It is refused if the topic has a publisher, and so is any other while it is open. */
  readonly exclusive?: boolean;
}

/** An open publisher. */
export interface Topic {
  /** Ends the subscriptions that this was the last publisher of, and resolves when all has arrived. */
  end(error?: MuxlineError): Promise<void>;
  /** As if it had never been opened. */
  withdraw(): void;
}

export interface Routing {
  readonly presence: Presence;
  /** Makes a peer or an app known. Call what it returns when that is gone. */
  enter(who: Selector): (error: MuxlineError) => void;
  /** Resolves once every peer that has come or gone so far is known to have. */
  caughtUp(): Promise<void>;
  /** Throws if it, or another of its name, is exclusive. */
  register(responder: RoutedResponder): Registration;
  /** Gives the call to a responder, now or later, or fails it. */
  route(call: Call): void;
  /** Resolves, with the way to undo it, once nothing that is published can be missed. */
  subscribe(subscriber: Subscriber): Promise<() => void>;
  /** Resolves once the topic has that many subscribers. */
  open(publisher: Opening, subscribers: number, signal: AbortSignal): Promise<Topic>;
  /** Resolves once it has an open publisher, or has ended. */
  awaitPublisher(subscriber: Subscriber, signal: AbortSignal): Promise<void>;
  /** `retain` replaces the topic's kept record. */
  publish(publication: Publication, retain?: Uint8Array): Published;
}
