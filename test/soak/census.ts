import { readdirSync } from 'node:fs';
import { Session } from 'node:inspector/promises';
import { liveMemory } from '../../bench/live-memory.js';

/** What a process holds once its garbage is gone. */
export interface Census {
  liveMb: number;
  /** Open files and sockets, timers and child processes. */
  handles: number;
  /** In every Map and Set that there is. */
  entries: number;
}

export async function takeCensus(): Promise<Census> {
  const entries = (await entriesIn('Map')) + (await entriesIn('Set'));
  const { heapUsed, external } = await liveMemory();
  const handles = readdirSync('/dev/fd').length + process.getActiveResourcesInfo().length;
  return { liveMb: (heapUsed + external) / 1e6, handles, entries };
}

async function entriesIn(kind: string): Promise<number> {
  const session = new Session();
  session.connect();
  const prototype = await session.post('Runtime.evaluate', { expression: `${kind}.prototype` });
  const { objects } = await session.post('Runtime.queryObjects', {
    prototypeObjectId: prototype.result.objectId as string,
  });
  const { result } = await session.post('Runtime.callFunctionOn', {
    objectId: objects.objectId,
    // A subclass's prototype is found too, and has no size.
    functionDeclaration:
      'function () { return this.reduce((sum, each) => { try { return sum + each.size } catch { return sum } }, 0) }',
  });
  session.disconnect();
  return result.value;
}
