import { basename } from 'node:path';
import { MuxlineError } from '../../../base/errors.js';
import { DATA_ITEMS_AT_ONCE } from '../../../base/limits.js';
import { Slots } from '../../../base/slots.js';
import { type AnyService, defineService } from '../../../service/define.js';
import { Hubs, relayStream } from '../../../service/hubs.js';
import type { Counterpart } from '../../../service/operations.js';
import { answerInTurns } from '../../../service/paced-conversation.js';
import { onDisk } from '../../files/node/disk-error.js';
import { SourceFile } from '../../files/node/source-file.js';
import * as messages from '../messages.js';

/** An item as a reader holds it: the path of a file, or a packed value, which must not be changed. */
export type Stored = { path: string; name?: string } | { packed: Uint8Array };

/** No subclass can take it for a name of its own, and every copy of this package shares it. */
export const FETCH: unique symbol = Symbol.for('muxline.data.fetch');

/** What the service needs of a reader. */
export interface ItemSource {
  [FETCH](
    kind: string,
    subject?: messages.Subject,
    options?: messages.DataOptions,
  ): Promise<Stored>;
}

/** Another hub asks for all its peers, so it gets the share of several. */
const ITEMS_FOR_A_HUB = 8 * DATA_ITEMS_AT_ONCE;

export function dataAtHub(openReader?: () => Promise<ItemSource | undefined>): AnyService {
  return defineService({
    name: 'muxline/data',
    scopes: ['data:read'],
    async hub(hub) {
      const reader = await openReader?.();
      hub.onFirstUse((member) => serveData(member, reader, hub.core.hubs, DATA_ITEMS_AT_ONCE));
      hub.onLink((link) => serveData(link, reader, new Hubs(hub.name), ITEMS_FOR_A_HUB));
    },
  });
}

function serveData(
  member: Counterpart,
  reader: ItemSource | undefined,
  hubs: Hubs,
  atOnce: number,
): void {
  // A value is in memory from its load until it has been sent, so a peer gets only a few at once.
  const slots = new Slots(atOnce);
  answerInTurns(member, messages.GET, async (conversation, { meta: given, signal }) => {
    member.demand('data:read');
    const { hub: other, args: meta } = hubs.locate(given, 'kind');
    if (other) return relayStream(other, messages.GET, meta, conversation, signal);
    if (!reader)
      throw new MuxlineError('NOT_FOUND', 'This hub has no data. Start it with --reader PATH');
    const { kind, subject, options, content } = messages.request(meta);
    await onDisk(`read the item of kind "${kind}"`, async () => {
      await slots.take(1, signal);
      let item: Stored;
      try {
        item = await reader[FETCH](kind, subject, options);
        if ('packed' in item) {
          await conversation.say({ size: item.packed.length });
          return await conversation.write(item.packed);
        }
      } finally {
        slots.give();
      }
      const { name = basename(item.path) } = item;
      await SourceFile.use(item.path, name, async (file) => {
        const size = file.size ?? (await file.head()).length;
        await conversation.say({ size, file: name, modifiedMs: file.modifiedMs });
        if (content) await conversation.writeAll(file.from(0));
      });
    });
  });
}
