// A notice board. Each hub keeps what its own peers pin, and every peer of the group sees all of it.
import { defineService, type Identity, MuxlineError } from 'muxline';

export interface Notice {
  by: string;
  text: string;
}

const KEPT = 100;

export const board = defineService({
  name: 'board',
  scopes: ['board:read', 'board:pin'],

  hub(hub) {
    const notices: Notice[] = [];
    const readers = new Set<{ identity: Identity }>();
    const tellReaders = (notice: Notice) =>
      Promise.allSettled(
        [...readers].map(({ identity }) => hub.call('pinned', notice, { to: identity })),
      );

    hub.onPeer((peer) => {
      if (peer.may('board:read')) readers.add(peer);
      peer.whenGone(() => readers.delete(peer));
    });
    hub.handle(
      'pin',
      async (text, { from }) => {
        if (typeof text !== 'string')
          throw new MuxlineError('INVALID_ARGUMENT', 'A notice is text');
        const notice = { by: `${from.hub}/${from.name}`, text };
        if (notices.push(notice) > KEPT) notices.shift();
        const others = hub.hubs().map((other) => hub.call('tell', notice, { hub: other }));
        await Promise.allSettled([tellReaders(notice), ...others]);
      },
      { scope: 'board:pin' },
    );
    hub.handle('tell', async (notice) => void (await tellReaders(notice)), { hubsOnly: true });
    hub.handle('own', () => notices, { hubsOnly: true });
    hub.handle(
      'read',
      async () => {
        const others = hub.hubs().map((other) => hub.call<Notice[]>('own', null, { hub: other }));
        return [notices, ...(await Promise.all(others))].flat();
      },
      { scope: 'board:read' },
    );
  },

  peer: (peer) => ({
    pin: (text: string) => peer.call<void>('pin', text),
    read: () => peer.call<Notice[]>('read'),
    onPinned: (listener: (notice: Notice) => void) =>
      peer.handle('pinned', (notice) => void listener(notice)),
  }),
});
