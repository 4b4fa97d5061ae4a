import { LRUCache } from 'lru-cache';
import { areCurrent, isTracked, type Stamps } from './sources.js';

/** What an entry costs beyond its bytes, its key and its stamps. */
const ENTRY_OVERHEAD_BYTES = 512;

/** A value in bytes that nobody changes, so that each caller's is a copy of its own. */
export interface Entry {
  /** The value. */
  packed: Uint8Array;
  /** The state of the files that it was made from. */
  stamps: Stamps;
}

/** Packed values by key. Beyond its bound, those longest unused go. */
export class MemoryCache {
  readonly #entries: LRUCache<string, Entry> | undefined;
  readonly #loading = new Map<string, Promise<Entry>>();

  constructor(readonly maxBytes: number) {
    const sizeCalculation = ({ packed, stamps }: Entry, key: string): number =>
      packed.length + 2 * (key.length + JSON.stringify(stamps).length) + ENTRY_OVERHEAD_BYTES;
    this.#entries = maxBytes > 0 ? new LRUCache({ maxSize: maxBytes, sizeCalculation }) : undefined;
  }

  /** What it holds now. */
  get bytes(): number {
    return this.#entries?.calculatedSize ?? 0;
  }

  /** Callers that come while it loads share that load. */
  async get(key: string, load: () => Promise<Entry>): Promise<Entry> {
    const known = await (this.#entries?.get(key) ?? this.#loading.get(key));
    if (known && (await areCurrent(known.stamps))) return known;
    // One that has begun since we came cannot be older than our call.
    return this.#loading.get(key) ?? this.#load(key, load);
  }

  /** Forgets everything. */
  clear(): void {
    this.#entries?.clear();
    this.#loading.clear();
  }

  #load(key: string, load: () => Promise<Entry>): Promise<Entry> {
    this.#entries?.delete(key);
    const isOurs = (): boolean => this.#loading.get(key) === loading && this.#loading.delete(key);
    const loading: Promise<Entry> = load().then(
      (entry) => {
        if (isOurs() && isTracked(entry.stamps)) this.#entries?.set(key, entry);
        return entry;
      },
      (error) => {
        isOurs();
        throw error;
      },
    );
    this.#loading.set(key, loading);
    return loading;
  }
}
