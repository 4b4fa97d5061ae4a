import { defineService } from '../../service/define.js';
import { ABOUT, type About, about, PING } from './messages.js';

export const systemAtPeer = defineService({
  name: 'muxline/system',
  peer({ dispatcher, core }) {
    const { clock } = core.platform;
    dispatcher.setHandler(
      PING,
      dispatcher.bytesCollectorGenerator(() => {}),
    );
    return {
      about: (): Promise<About> => dispatcher.calls.call(ABOUT, {}, about),
      async ping(): Promise<number> {
        const start = clock.now();
        await dispatcher.sendString(PING, '');
        return clock.now() - start;
      },
    };
  },
});
