// Both ends import these, so a wrong name, argument or result does not compile.
import { unchecked } from 'muxline';
import { z } from 'zod';

/** Anyone can write a page, so the server checks what it is sent. */
export const serverCalls = {
  add: { args: z.object({ a: z.number(), b: z.number() }), result: z.number() },
  say: { args: z.object({ text: z.string().min(1).max(200) }) },
};

export const pageCalls = {
  heard: { args: unchecked<{ from: string; text: string }>() },
};
