// A session over a carrier that the user brings.

import { invalidArgument, type MuxlineError } from '../base/errors.js';
import type { Carrier } from '../session/carrier.js';
import { awaitClient, greetServer, sendHello } from '../session/handshake.js';
import { Session } from '../session/session.js';
import { type Role, type Runtime, type SessionOptions, settingsFrom } from '../session/settings.js';

/** What `new StreamDispatcher` takes. */
export interface DispatcherOptions extends SessionOptions {
  /** One end of the carrier must be the `'client'`, and the other the `'server'`. */
  role: Role;
}

/** Returns at once; sends wait for the hellos. Nothing is done to the carrier if options are bad. */
export function sessionOver(
  runtime: Runtime,
  wrap: () => Carrier,
  options: DispatcherOptions,
): Session {
  const role = options?.role;
  if (role !== 'client' && role !== 'server') {
    throw invalidArgument(`role must be 'client' or 'server', not ${String(role)}`);
  }
  const settings = settingsFrom(options);
  const session = new Session(runtime, role, settings);
  const carrier = wrap();
  let greeting = true;
  session.whenEnded(() => greeting && carrier.destroy());
  (role === 'client' ? greetServer : awaitClient)(carrier, runtime, settings).then(
    (greeted) => {
      greeting = false;
      if (role === 'server')
        sendHello(carrier, runtime, settings, { framing: greeted.hello.framing });
      session.attach(greeted);
    },
    (error: MuxlineError) => {
      greeting = false;
      session.destroy(error);
    },
  );
  return session;
}
