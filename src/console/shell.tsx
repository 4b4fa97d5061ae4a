import type { VNode } from 'preact';
import { AppsView } from './apps/view.js';
import { Connection, type Link, type Visit } from './connection.js';
import { FilesView } from './files/view.js';
import { Group, HubList, HubPicker } from './hubs.js';
import { MessagesView } from './messages/view.js';
import { useModel } from './model.js';
import { Empty, may } from './parts.js';
import { PeersView } from './peers/view.js';
import { anchorOf, type Choices, usePlace } from './place.js';
import { SignIn } from './sign-in.js';
import { TunnelsView } from './tunnels.js';

const VIEWS = {
  Peers: PeersView,
  Apps: AppsView,
  Files: FilesView,
  Messages: MessagesView,
  Tunnels: TunnelsView,
};

/** Any one of these gives a view something to show. */
const SCOPES: Record<keyof typeof VIEWS, string[]> = {
  Peers: ['control:watch'],
  Apps: ['apps:watch'],
  Files: ['files:read', 'files:write'],
  Messages: ['pubsub:subscribe', 'pubsub:publish', 'bus:read', 'bus:send', 'requests:send'],
  Tunnels: ['tunnels:open'],
};

const LABELS: Record<Link['state'], string> = {
  connecting: 'Connecting',
  connected: 'Connected',
  reconnecting: 'Reconnecting',
  unreachable: 'Reconnecting',
  locked: 'Locked',
};

export function Shell(): VNode {
  const connection = useModel(() => new Connection(), []);
  const { link, visit, token } = connection;
  const { view, choices } = usePlace();
  const current =
    Object.keys(VIEWS).find((title) => title.toLowerCase() === view) ??
    Object.entries(SCOPES).find(([, scopes]) =>
      scopes.some((scope) => visit && may(visit, scope)),
    )?.[0] ??
    'Peers';
  const signOut = (): void => {
    connection.signOut();
    location.hash = '';
  };
  return (
    <>
      <header>
        <h1>Muxline</h1>
        {visit && (
          <nav aria-label="Views">
            {Object.keys(VIEWS).map((title) => (
              <a
                key={title}
                href={anchorOf(title, choices)}
                aria-current={title === current && 'page'}
              >
                {title}
              </a>
            ))}
          </nav>
        )}
        <span class={`link ${link.state}`} role="status" title={visit?.about.version}>
          {LABELS[link.state]}
        </span>
        {visit && token && (
          <button type="button" onClick={signOut}>
            Sign out
          </button>
        )}
      </header>
      {link.state === 'reconnecting' && (
        <p class="banner" role="alert">
          The link to the hub is down. What is under way goes on if it is back soon.{' '}
          <small>{link.why}</small>
        </p>
      )}
      <main>
        {link.state === 'locked' && (
          <SignIn problem={link.why} onToken={(given) => connection.signIn(given)} />
        )}
        {link.state === 'unreachable' && (
          <Empty title="The hub does not answer">Trying again. {link.why}</Empty>
        )}
        {visit && <Views visit={visit} current={current} choices={choices} />}
      </main>
    </>
  );
}

/** All stay alive, so that an upload or a watch goes on while another view is shown. */
function Views({
  visit,
  current,
  choices,
}: {
  visit: Visit;
  current: string;
  choices: Choices;
}): VNode {
  const { hubs } = useModel(() => new Group(visit), [visit]);
  const { hub = visit.about.you.hub } = choices;
  const choose = (changes: Choices): void => {
    location.hash = anchorOf(current, { ...choices, ...changes });
  };
  const pick = (other: string): void => choose({ hub: other, app: '', run: '', folder: '' });
  return (
    <>
      {(current === 'Apps' || current === 'Files') && (
        <HubPicker hubs={hubs} picked={hub} onPick={pick} />
      )}
      {Object.entries(VIEWS).map(([title, View]) => (
        <section key={title} aria-label={title} hidden={title !== current}>
          <View
            visit={visit}
            shown={title === current}
            hub={hub}
            choices={choices}
            choose={choose}
          />
          {title === 'Peers' && <HubList hubs={hubs} />}
        </section>
      ))}
    </>
  );
}
