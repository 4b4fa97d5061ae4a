import { join, MuxlineError, withContract } from 'muxline';
import { pageCalls, serverCalls } from './contract.js';

const input = (id: string) => document.getElementById(id) as HTMLInputElement;
const show = (id: string, text: string): void => document.getElementById(id)?.replaceChildren(text);

/** Runs `work` on that event, and shows its outcome or its failure in `output`. */
function on(id: string, event: string, output: string, work: () => Promise<string>): void {
  input(id).addEventListener(event, async () => {
    show(output, await work().catch((error: Error) => error.message));
  });
}

// With retry, the page may start before its server. A peer joins again by itself after a restart.
const peer = await join('/muxline', { retry: true });
const server = withContract(peer.dispatcher, serverCalls);
peer.on('disconnect', () => show('status', 'Reconnecting'));
peer.on('resume', () => show('status', 'Connected'));
peer.on('rejoin', () => show('status', 'Connected again'));

withContract(peer.dispatcher, pageCalls).handle('heard', ({ from, text }) => {
  const line = document.createElement('li');
  line.textContent = `${from}: ${text}`;
  input('heard').append(line);
});

on('add', 'click', 'sum', async () => {
  const sum = await server.call('add', {
    a: input('a').valueAsNumber,
    b: input('b').valueAsNumber,
  });
  return String(sum);
});

on('say', 'click', 'said', async () => {
  await server.call('say', { text: input('text').value });
  return '';
});

on('file', 'change', 'uploaded', async () => {
  const [file] = input('file').files ?? [];
  if (!file) return '';
  const stop = new AbortController();
  input('cancel').onclick = () => stop.abort();
  show('uploaded', '');
  try {
    const { path } = await peer.files.put(file, file.name, {
      signal: stop.signal,
      onProgress: ({ bytes }) => input('progress').setAttribute('value', String(bytes / file.size)),
    });
    return `Stored as ${path}`;
  } catch (error) {
    if (error instanceof MuxlineError && error.code === 'CANCELED') return 'Canceled';
    throw error;
  }
});

show('status', 'Connected');
