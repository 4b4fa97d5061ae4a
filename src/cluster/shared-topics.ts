// Publications across hubs. One crosses once to each hub that wants it, and counts as waiting until
// that hub has passed it on, so a slow subscriber anywhere slows its publisher.

import { type ByteOps, NO_BYTES } from '../base/byte-ops.js';
import { describe, reasonOf } from '../base/errors.js';
import { THE_HUB } from '../service/channels.js';
import { errorIn, fieldsOf, isCount, isText, numbered, optional } from '../service/fields.js';
import { type Identity, isIdentity, isSelector, type Selector } from '../service/identity.js';
import { RecordReader } from '../service/records.js';
import { RESERVED } from '../service/routing/patterns.js';
import type { Opening, Publication, Published, Topic } from '../service/routing/routing.js';
import type { OpenTopic, Topics } from '../service/routing/topics.js';
import { KIND } from '../services/pubsub/messages.js';
import type { Log } from '../transport/node/log.js';
import type { RemoteInterest } from './remote-interest.js';
import { SharedRetained, stamp } from './shared-retained.js';
import { lineOf, type Note, STATE, type Trunk, tellAll } from './trunk.js';

const heading = fieldsOf<{ topic: string; from: Identity; to?: Selector }>('a publication', {
  topic: isText,
  from: isIdentity,
  to: optional(isSelector),
});

const lineFor = (topic: string, from: Identity): number =>
  lineOf(from.id, topic.startsWith(RESERVED));

export class SharedTopics {
  /** This hub's open publishers, by the note that tells of each. */
  readonly #publishers = new Map<Note, number>();
  readonly #retained: SharedRetained;
  #nextId = 1;

  constructor(
    private readonly hubId: string,
    private readonly topics: Topics,
    private readonly remoteInterest: RemoteInterest,
    private readonly trunks: ReadonlySet<Trunk>,
    private readonly ops: ByteOps,
  ) {
    this.#retained = new SharedRetained(topics.retained);
  }

  async open(publisher: Opening, wanted: number, signal: AbortSignal): Promise<Topic> {
    const { topic, from, exclusive } = publisher;
    const here = await this.topics.open(publisher, wanted, signal);
    const [id, line] = [this.#nextId++, lineFor(topic, from)];
    const note = { type: 'open', id, topic, from, exclusive: exclusive || undefined };
    const close = (last: Note): Promise<unknown> | undefined => {
      if (!this.#publishers.delete(note)) return undefined;
      const wanting = this.remoteInterest.trunksFor(topic, from);
      const tell = (trunk: Trunk): Promise<unknown> => {
        const told = trunk.tell(line, last);
        return wanting.has(trunk) ? told : trunk.unlessDown(told);
      };
      return Promise.all([...this.trunks].map(tell));
    };
    this.#publishers.set(note, line);
    await tellAll(this.trunks, line, note);
    const withdraw = (): void => {
      here.withdraw();
      void close({ type: 'withdraw', id });
    };
    try {
      // Another hub may have opened one at the same moment.
      if (exclusive) await tellAll(this.trunks, STATE, { type: 'catch-up' });
      this.topics.checkRivals(publisher);
    } catch (error) {
      withdraw();
      throw error;
    }
    return {
      withdraw,
      end: async (error) => {
        await Promise.all([here.end(error), close({ type: 'end', id, reason: reasonOf(error) })]);
      },
    };
  }

  publish(publication: Publication, retain?: Uint8Array): Published {
    const { topic, from, to, batch } = publication;
    const { remoteInterest } = this;
    const here = this.topics.publish(publication, retain);
    if (from === THE_HUB) return here;
    const at = remoteInterest.published(topic);
    const wanting = remoteInterest.trunksFor(topic, from);
    if (wanting.size === 0 && !retain) return here;
    const line = lineFor(topic, from);
    const made = retain && this.#retained.stampOwn(topic, retain, this.hubId);
    const published = { reached: here.reached, held: undefined as Published['held'] };
    const waits: unknown[] = [here.held];
    for (const trunk of retain ? this.trunks : wanting) {
      if (!wanting.has(trunk)) {
        waits.push(trunk.tell(line, { type: 'retain', topic, from, stamp: made }, retain));
      } else if (mayHold(trunk, to, this.trunks)) {
        const told = trunk.tell(line, { type: 'publish', topic, from, to, stamp: made }, batch);
        const count = (reached: unknown): void => {
          if (isCount(reached)) published.reached += reached;
          else remoteInterest.unconfirmed(trunk, at);
        };
        waits.push(told.then(count));
      }
    }
    published.held = Promise.all(waits);
    return published;
  }

  link(trunk: Trunk, log: Log): void {
    const theirs = new Map<number, OpenTopic>();
    const closed = (fields: unknown): OpenTopic | undefined => {
      const { id } = numbered(fields);
      const publisher = theirs.get(id);
      theirs.delete(id);
      return publisher;
    };
    trunk.on('open', (fields) => {
      const { topic, from } = heading(fields);
      theirs.set(
        numbered(fields).id,
        this.topics.add({ topic, from, exclusive: Object(fields).exclusive === true }),
      );
    });
    trunk.on('withdraw', (fields) => void closed(fields)?.withdraw());
    trunk.on('end', (fields) => {
      const { reason } = Object(fields);
      return closed(fields)?.end(reason && errorIn(reason));
    });
    trunk.on('retain', (fields, batch) => {
      const { topic } = heading(fields);
      const before = this.topics.retained.get(topic);
      this.#take(fields, batch, log);
      const kept = this.topics.retained.get(topic);
      // Its hub knew of no subscriber here, so any that there is has not had it.
      if (kept && kept !== before) void this.topics.publish(kept);
    });
    trunk.on('publish', (fields, batch) => {
      const { reached, held } = this.topics.publish(this.#take(fields, batch, log));
      return held ? held.then(() => reached) : reached;
    });
    trunk.whenLost((error) => {
      for (const publisher of theirs.values()) publisher.cutOff(error);
    });
    for (const [note, line] of this.#publishers) void trunk.tell(line, note);
    for (const [topic, made, kept] of this.#retained.all()) {
      const from = kept?.from ?? THE_HUB;
      void trunk.tell(
        lineFor(topic, from),
        { type: 'retain', topic, from, stamp: made },
        kept?.batch,
      );
    }
  }

  /** Checks the batch, and keeps what is to be retained of it. */
  #take(fields: unknown, batch: Uint8Array, log: Log): Publication {
    const publication = { ...heading(fields), batch, count: 0 };
    let retain = NO_BYTES;
    for (const record = new RecordReader(this.ops, batch); record.next(); publication.count++) {
      if (record.kind !== KIND.retain) continue;
      retain = record.payload.length > 0 ? batch.subarray(record.start, record.end) : NO_BYTES;
    }
    const given = Object(fields).stamp;
    const made = given && stamp(given);
    try {
      if (made) this.#retained.take(publication, retain, made);
    } catch (error) {
      log.write('warn', 'not retained', { topic: publication.topic, reason: describe(error) });
    }
    return publication;
  }
}

/** False if `to` picks the peers of some other hub. */
function mayHold({ card }: Trunk, to: Selector | undefined, trunks: ReadonlySet<Trunk>): boolean {
  if (to?.name === undefined) return (to?.hub ?? card.name) === card.name;
  const named = [...trunks].find((other) => to.name?.startsWith(`${other.card.name}/`));
  return (named?.card ?? card) === card;
}
