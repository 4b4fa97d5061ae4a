import type { VNode } from 'preact';
import { Lacking, type ViewProps } from '../parts.js';
import { Publish } from './publish.js';
import { Request } from './request.js';
import { Watch } from './watch.js';

const SCOPES = ['pubsub:subscribe', 'pubsub:publish', 'bus:read', 'bus:send', 'requests:send'];

export function MessagesView({ visit }: ViewProps): VNode {
  return (
    <>
      <Lacking visit={visit} scopes={SCOPES} />
      <div class="pair">
        <Watch visit={visit} />
        <div>
          <Publish visit={visit} />
          <Request visit={visit} />
        </div>
      </div>
    </>
  );
}
