import { connect, listen, stringCollectorGenerator } from '../../src/index.js';
import { type Contender, HOST } from '../contender.js';
import { Echoes } from './echoes.js';

export const muxline: Contender = {
  async serve(ends, { calls }) {
    const server = await listen({ port: 0, host: HOST }, (dispatcher) => {
      if (calls) dispatcher.handle('echo', (text) => text);
      dispatcher.setHandler('bulk', () => ends.sink());
      dispatcher.setHandler(
        'download',
        stringCollectorGenerator(() => void dispatcher.sendStream('bulk', ends.source())),
      );
      dispatcher.setHandler(
        'echo',
        stringCollectorGenerator((text) => void dispatcher.sendString('reply', text)),
      );
    });
    return server.port;
  },

  async connect(port, ends, tuning) {
    const dispatcher = await connect(`ws://${HOST}:${port}`, { ...tuning, proxy: false });
    const echoes = new Echoes();
    dispatcher.setHandler('bulk', () => ends.sink());
    dispatcher.setHandler(
      'reply',
      stringCollectorGenerator((text) => echoes.arrived(text)),
    );
    return {
      upload: () => void dispatcher.sendStream('bulk', ends.source()),
      download: () => void dispatcher.sendString('download', ''),
      echo: (text) => {
        if (tuning.calls) return dispatcher.call('echo', text);
        void dispatcher.sendString('echo', text);
        return echoes.expect();
      },
    };
  },
};
