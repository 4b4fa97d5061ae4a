// One file at the sender, from the receiver's offer on: compare, then send nothing, all, or what differs.
import type { Hash } from 'node:crypto';
import { type Deferred, deferred } from '../../../../base/deadlines.js';
import { Slots } from '../../../../base/slots.js';
import type { Outlet } from '../outlet.js';
import { HEAD_BYTES, headOf, SourceFile } from '../source-file.js';
import type { Found } from '../walk.js';
import { Chunker, leastFor, MAX_CHUNKS, mostChunks, RECORD_BYTES, Signature } from './chunks.js';
import { type FromSender, type Listed, type Offer, outOfPlace, type Watcher } from './messages.js';
import type { Tasks } from './tasks.js';

/** Below this, a signature's round trip costs more than it can save. */
const SMALLEST_EDITED = 16 * 1024;
/** An old file that is this many times the size of the new one is not worth reading. */
const LARGEST_OLD_RATIO = 64;
/** How far the signature must be ahead of the search. What has moved further is found once it has caught up. */
const LEAD_BYTES = 8 * 1024 * 1024;
/** After this much with nothing in common, the search is weighed against the link. */
const FRUITLESS_BYTES = 8 * 1024 * 1024;
/** It goes on only while the link takes this many times as long. */
const LINK_PER_SEARCH = 3;
/** What a signature counts as at least, which bounds how many are asked for at once. */
const LEAST_SIGNATURE_CHUNKS = MAX_CHUNKS / 256;

/** A signature as it arrives. */
interface Heard {
  of: Signature;
  mostChunks: number;
  whole: boolean;
}

/** What the files of one transfer share. */
export class Sending {
  /** In bytes. A file counts as 16 KiB at least. */
  readonly heads = new Slots(2 * 1024 * 1024);
  readonly hashing = new Slots(2);
  readonly signatures = new Slots(MAX_CHUNKS);
  /** The next file is opened while one is sent. */
  readonly opened = new Slots(2);
  readonly stream = new Slots(1);

  constructor(
    readonly outlet: Outlet<FromSender>,
    readonly tasks: Tasks,
    readonly dryRun: boolean,
    readonly watcher: Watcher | undefined,
  ) {}
}

export class OutgoingFile {
  /** The receiver is done with it, so anything that is under way stops. */
  over = false;
  offers = 0;
  /** What is being done about them. It never rejects. */
  work: Promise<void> = Promise.resolve();
  #theirHash: { sha256?: string } | undefined;
  #signature: Heard | undefined;
  #news: Deferred<void> | undefined;

  constructor(
    private readonly sending: Sending,
    private readonly id: number,
    readonly entry: Listed,
    readonly found: Pick<Found, 'real' | 'label'>,
  ) {}

  heardHash(answer: { sha256?: string }): void {
    this.#theirHash = answer;
    this.wake();
  }

  heardChunks(records: Buffer, last: boolean): void {
    const signature = this.#signature;
    if (!signature) return;
    if (signature.of.chunks + records.length / RECORD_BYTES > signature.mostChunks)
      throw outOfPlace('a signature that is too long');
    signature.of.add(records);
    signature.whole ||= last;
    this.wake();
  }

  wake(): void {
    this.#news?.resolve();
    this.#news = undefined;
  }

  async answer({ size: oldSize = 0, head, held }: Offer): Promise<void> {
    const { id, sending } = this;
    const { outlet, dryRun } = sending;
    const size = this.entry.size ?? 0;
    const rest = size - (held?.offset ?? 0);
    const edited =
      Math.min(oldSize, rest) >= SMALLEST_EDITED && oldSize <= LARGEST_OLD_RATIO * rest;
    const inOnePiece = size < HEAD_BYTES && !edited && !held && !dryRun;
    if (head !== undefined || inOnePiece) {
      const tryHead = () => this.#tryHead(head, inOnePiece);
      const found = await sending.heads.run(
        tryHead,
        Math.min(Math.max(size, 16 * 1024), HEAD_BYTES),
      );
      if (found === 'settled' || (found === 'starts alike' && (await this.#isSame()))) return;
    }
    if (dryRun) return outlet.say({ type: 'differs', id });
    if (!edited) return this.#stream(held, undefined);
    const least = leastFor(oldSize);
    const most = mostChunks(oldSize, least);
    const search = (): Promise<void> => {
      this.#check();
      this.#signature = { of: new Signature(), mostChunks: most, whole: false };
      outlet.say({ type: 'sign', id, least });
      return this.#stream(held, least).finally(() => {
        this.#signature = undefined;
      });
    };
    await sending.signatures.run(search, Math.max(most, LEAST_SIGNATURE_CHUNKS));
  }

  async #tryHead(
    theirs: string | undefined,
    inOnePiece: boolean,
  ): Promise<'settled' | 'starts alike' | 'differs'> {
    const { id, found, sending } = this;
    this.#check();
    const unless = inOnePiece ? (theirs ?? '') : undefined;
    const { sha256, length, bytes } = await headOf(found.real, found.label, unless);
    if (length === HEAD_BYTES) return sha256 === theirs ? 'starts alike' : 'differs';
    if (sha256 === theirs) sending.outlet.say({ type: 'same', id, sha256 });
    else if (bytes) sending.outlet.say({ type: 'whole', id, size: length, sha256 }, bytes);
    else return 'differs';
    await sending.outlet.room();
    return 'settled';
  }

  /** Both sides hash at the same time. */
  async #isSame(): Promise<boolean> {
    const { id, sending } = this;
    sending.outlet.say({ type: 'hash', id });
    const sha256 = await this.#open(sending.hashing, (file) => file.sha256(sending.tasks.signal));
    await this.#until(() => this.#theirHash !== undefined);
    if (this.#theirHash?.sha256 !== sha256) return false;
    sending.outlet.say({ type: 'same', id, sha256 });
    return true;
  }

  #stream(held: Offer['held'], least: number | undefined): Promise<void> {
    const { id, entry, sending } = this;
    const { outlet, watcher } = sending;
    return this.#open(sending.opened, async (file) => {
      const { offset, hash } = await file.after(held ?? {}, sending.tasks.signal);
      await sending.stream.run(async () => {
        this.#check();
        outlet.say({ type: 'begin', id, offset });
        try {
          watcher?.reached(entry, offset);
          let at = least && file.size ? await this.#sendEdits(file, offset, hash, least) : offset;
          for await (const block of file.from(at)) {
            this.#check();
            hash.update(block);
            await outlet.lend({ type: 'data', size: block.length }, block);
            at += block.length;
            watcher?.reached(entry, at);
          }
          outlet.say({ type: 'end', sha256: hash.digest('hex') });
        } catch (error) {
          // The next file may begin as soon as this has let go of the stream.
          outlet.say({ type: 'drop', id });
          throw error;
        }
      });
    });
  }

  /** Returns how far it got: to the end, or to where the link turned out faster than the search. */
  async #sendEdits(file: SourceFile, from: number, hash: Hash, least: number): Promise<number> {
    const { outlet, watcher } = this.sending;
    const signature = this.#signature as Heard;
    const chunker = new Chunker(file.fd, from, file.size as number, least);
    let position = from;
    let expected: number | undefined;
    let fruitless = { bytes: 0, searchMs: 0, linkMs: 0 };
    while (await chunker.refill()) {
      await this.#until(() => signature.whole || signature.of.coveredBytes > position + LEAD_BYTES);
      const startedAt = performance.now();
      const runs: { at: number; size: number; offset: number | undefined }[] = [];
      while (chunker.ready) {
        const { at } = chunker;
        const index = signature.of.match(chunker, expected);
        const offset = index === undefined ? undefined : signature.of.starts[index];
        const last = runs.at(-1);
        const next = last?.offset === undefined ? undefined : last.offset + last.size;
        if (last && offset === next) last.size += chunker.at - at;
        else runs.push({ at, size: chunker.at - at, offset });
        expected = index === undefined ? undefined : index + 1;
      }
      fruitless.searchMs += performance.now() - startedAt;
      hash.update(chunker.bytes.subarray(0, chunker.at));
      for (const { at, size, offset } of runs) {
        const sentAt = performance.now();
        if (offset === undefined) {
          await outlet.lend({ type: 'data', size }, chunker.bytes.subarray(at, at + size));
          fruitless.bytes += size;
          fruitless.linkMs += performance.now() - sentAt;
        } else {
          outlet.say({ type: 'copy', offset, size });
          fruitless = { bytes: 0, searchMs: 0, linkMs: 0 };
        }
        position += size;
        watcher?.reached(this.entry, position);
      }
      await outlet.room();
      const { bytes, searchMs, linkMs } = fruitless;
      if (bytes >= FRUITLESS_BYTES && linkMs < LINK_PER_SEARCH * searchMs) break;
    }
    if (!signature.whole) outlet.say({ type: 'enough', id: this.id });
    return position;
  }

  #open<Result>(slots: Slots, work: (file: SourceFile) => Promise<Result>): Promise<Result> {
    return slots.run(() => {
      this.#check();
      return SourceFile.use(this.found.real, this.found.label, work);
    });
  }

  async #until(holds: () => boolean): Promise<void> {
    for (this.#check(); !holds(); this.#check()) {
      this.#news ??= deferred();
      await this.#news.promise;
    }
  }

  #check(): void {
    this.sending.tasks.check();
    if (this.over) throw new Error('The receiver has no more use for it');
  }
}
