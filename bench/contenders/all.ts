import type { Contender } from '../contender.js';

/** Loaded on demand, so that a process's memory is its own contender's alone. */
export const CONTENDERS = {
  muxline: async () => (await import('./muxline.js')).muxline,
  ws: async () => (await import('./ws.js')).ws,
  http2: async () => (await import('./http2.js')).http2,
  http2Wide: async () => (await import('./http2.js')).http2Wide,
  socketIo: async () => (await import('./socket-io.js')).socketIo,
  bpmux: async () => (await import('./stream-muxers.js')).bpmux,
  multiplex: async () => (await import('./stream-muxers.js')).multiplex,
  tcp: async () => (await import('./tcp.js')).tcp,
} satisfies Record<string, () => Promise<Contender>>;

export type ContenderName = keyof typeof CONTENDERS;
