import { Writable } from 'node:stream';
import { VERSION } from '../../../base/version.js';
import { type AnyService, defineService } from '../../../service/define.js';
import type { HubCore } from '../../../service/member.js';
import { type Operations, serveOperations } from '../../../service/operations.js';
import { ABOUT, type About, DISCARD, PING } from '../messages.js';

export function systemAtHub(
  { files }: { files?: string },
  reload?: () => Promise<void>,
): AnyService {
  const operations: Operations<HubCore> = {
    [PING]: [undefined, () => {}],
    [ABOUT]: [
      undefined,
      ({ service, member }): About => ({
        version: VERSION,
        files: files !== undefined,
        you: member.identity,
        scopes: service.scopes.filter((scope) => member.may(scope)),
      }),
    ],
  };
  return defineService({
    name: 'muxline/system',
    scopes: ['metrics', 'hub:reload'],
    hub(hub) {
      hub.handle('reload', () => reload?.(), { scope: 'hub:reload' });
      hub.onMember((member) => {
        serveOperations(member, hub.core, operations);
        member.dispatcher.setHandler(DISCARD, discard);
      });
    },
  });
}

function discard(): Writable {
  return new Writable({ write: (_chunk, _encoding, done) => done() });
}
