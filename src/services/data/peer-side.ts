import { ByteReader } from '../../base/byte-reader.js';
import { coded, MuxlineError, protocolError } from '../../base/errors.js';
import { DATA_VALUE_RANGE, inRange } from '../../base/limits.js';
import type { Dispatcher } from '../../dispatcher/dispatcher.js';
import type { SendOptions } from '../../dispatcher/types.js';
import { converse, open } from '../../service/conversation.js';
import { defineService } from '../../service/define.js';
import { isText, listOf } from '../../service/fields.js';
import type { ServicePlatform } from '../../service/message.js';
import { streamOf } from '../../service/message.js';
import { changed, DataFile } from './data-file.js';
import type { DataOptions, Subject } from './messages.js';
import * as messages from './messages.js';
import { unpack } from './packing.js';

/** How an item is brought from the hub. */
export interface FetchOptions extends Pick<SendOptions, 'signal' | 'priority'> {
  /** The most memory that a value may take; 1 GiB by default. A file has no limit. */
  maxBytes?: number;
}

/** The hub's project data, asked for as from a reader in this process. */
export class Data<Readable = unknown> {
  /** @internal */
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly platform: ServicePlatform<Readable>,
  ) {}

  /** A value, or a `DataFile` for an item that is a file. */
  // biome-ignore lint/suspicious/noExplicitAny: only the caller knows what a kind's items look like
  async get<Item = any>(
    kind: string,
    subject?: Subject,
    options: DataOptions = {},
    { maxBytes, signal, priority }: FetchOptions = {},
  ): Promise<Item> {
    const most = inRange('maxBytes', maxBytes, DATA_VALUE_RANGE);
    const meta = { kind, subject, options };
    const item = await converse(
      this.dispatcher,
      messages.GET,
      { meta, signal, priority },
      async (conversation) => {
        await conversation.end();
        const { size, file, modifiedMs } = messages.head(await conversation.hear());
        if (file !== undefined)
          return this.#file(file, size, modifiedMs, {
            meta: { ...structuredClone(meta), content: true },
            signal,
            priority,
          });
        if (size > most)
          throw new MuxlineError(
            'LIMIT_EXCEEDED',
            `The item takes ${size} bytes, which is more than maxBytes (${most})`,
          );
        const ops = { ...this.platform.ops, alloc: (bytes: number) => new Uint8Array(bytes) };
        return unpack(await new ByteReader(ops, () => conversation.read()).exactly(size));
      },
    );
    return item as Item;
  }

  /** The subjects. */
  ids(options?: FetchOptions): Promise<string[]> {
    return this.get('ids', undefined, {}, options).then(names);
  }

  /** The kinds that `get` takes. */
  kinds(options?: FetchOptions): Promise<string[]> {
    return this.get('kinds', undefined, {}, options).then(names);
  }

  #file(
    name: string,
    size: number,
    modifiedMs: number | undefined,
    options: SendOptions,
  ): DataFile<Readable> {
    const { dispatcher, platform } = this;
    async function* chunks(
      conversation = open(dispatcher, messages.GET, options),
    ): AsyncGenerator<Uint8Array> {
      let ended = false;
      try {
        await conversation.end();
        const now = messages.head(await conversation.hear());
        if (now.file !== name || now.size !== size || now.modifiedMs !== modifiedMs)
          throw changed(name);
        yield* conversation.bytes();
        ended = true;
      } catch (error) {
        conversation.abort(coded(error, 'CANCELED', 'The reader has left'));
        throw error;
      } finally {
        if (!ended) conversation.abort(new MuxlineError('CANCELED', 'The reader has left'));
      }
    }
    const stream = (): Readable => {
      const conversation = open(dispatcher, messages.GET, options);
      const { readable, filled } = streamOf(platform, chunks(conversation), conversation.failed);
      filled.catch((error) => conversation.abort(coded(error, 'CANCELED', 'The reader has left')));
      return readable;
    };
    return new DataFile(name, size, stream, chunks);
  }
}

function names(value: unknown): string[] {
  if (listOf(isText)(value)) return value;
  throw protocolError('a list of names is malformed');
}

export const dataAtPeer = defineService({
  name: 'muxline/data',
  peer: ({ dispatcher, core }) => new Data(dispatcher, core.platform),
});
