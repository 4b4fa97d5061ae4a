import { defineService } from '../../service/define.js';
import { tooOldFor } from '../../service/endings.js';
import { ABOUT, type About, about, PING } from './messages.js';

export const systemAtPeer = defineService({
  name: 'muxline/system',
  peer({ dispatcher, core, call }) {
    const { clock } = core.platform;
    dispatcher.setHandler(
      PING,
      dispatcher.bytesCollectorGenerator(() => {}),
    );
    return {
      about: (): Promise<About> => dispatcher.calls.call(ABOUT, {}, about),
      reload: (): Promise<void> => call<void>('reload').catch(tooOldFor('a reload')),
      async ping(): Promise<number> {
        const start = clock.now();
        await dispatcher.sendString(PING, '');
        return clock.now() - start;
      },
    };
  },
});
