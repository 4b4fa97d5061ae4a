import { createServer } from 'node:http';
import express from 'express';
import { createHub, withContract } from 'muxline';
import { pageCalls, serverCalls } from './contract.js';

const app = express().use(express.static('public'));
const server = createServer(app);

const hub = await createHub({
  server,
  path: '/muxline',
  files: 'uploads',
  onPeer(dispatcher, { name }) {
    const calls = withContract(dispatcher, serverCalls);
    calls.handle('add', ({ a, b }) => a + b);
    calls.handle('say', ({ text }) => {
      for (const client of hub.clients)
        withContract(client, pageCalls).call('heard', { from: name, text });
    });
  },
});

server.listen(Number(process.env.PORT ?? 3000), '127.0.0.1', () => {
  console.log(`Open http://localhost:${hub.port}`);
});
