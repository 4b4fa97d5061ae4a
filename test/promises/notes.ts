// A user's service, for the tour and for the fuzzer that replays it.
import { text } from 'node:stream/consumers';
import { defineService } from '../../src/index.js';

export const notes = defineService({
  name: 'notes',
  hub(hub) {
    hub.handle('greet', (word, { from }) => hub.call('name', word, { to: from }));
    hub.setDuplexHandler('shout', async (stream) => stream.end((await text(stream)).toUpperCase()));
  },
  peer(peer) {
    peer.handle('name', (word) => `${word}, tourist`);
    return peer;
  },
});
