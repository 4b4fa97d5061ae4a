import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { AppsView } from './apps/view.js';
import { Connection, type Link, type Visit } from './connection.js';
import { FilesView } from './files/view.js';
import { Group, HubList, HubPicker } from './hubs.js';
import { MessagesView } from './messages/view.js';
import { useModel } from './model.js';
import { Empty } from './parts.js';
import { PeersView } from './peers/view.js';
import { SignIn } from './sign-in.js';

const VIEWS = { Peers: PeersView, Apps: AppsView, Files: FilesView, Messages: MessagesView };

const LABELS: Record<Link['state'], string> = {
  connecting: 'Connecting',
  connected: 'Connected',
  reconnecting: 'Reconnecting',
  unreachable: 'Reconnecting',
  locked: 'Locked',
};

const anchorOf = (title: string): string => `#${title.toLowerCase()}`;

export function Shell(): VNode {
  const connection = useModel(() => new Connection(), []);
  const { link, visit, token } = connection;
  const current = useCurrentView();
  return (
    <>
      <header>
        <h1>Muxline</h1>
        {visit && (
          <nav aria-label="Views">
            {Object.keys(VIEWS).map((title) => (
              <a key={title} href={anchorOf(title)} aria-current={title === current && 'page'}>
                {title}
              </a>
            ))}
          </nav>
        )}
        <span class={`link ${link.state}`} role="status" title={visit?.about.version}>
          {LABELS[link.state]}
        </span>
        {visit && token && (
          <button type="button" onClick={() => connection.signOut()}>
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
        {visit && <Views visit={visit} current={current} />}
      </main>
    </>
  );
}

/** All stay alive, so that an upload or a watch goes on while another view is shown. */
function Views({ visit, current }: { visit: Visit; current: string }): VNode {
  const { hubs } = useModel(() => new Group(visit), [visit]);
  const [hub = visit.about.you.hub, pick] = useState<string>();
  return (
    <>
      {(current === 'Apps' || current === 'Files') && (
        <HubPicker hubs={hubs} picked={hub} onPick={pick} />
      )}
      {Object.entries(VIEWS).map(([title, View]) => (
        <section key={title} aria-label={title} hidden={title !== current}>
          <View visit={visit} shown={title === current} hub={hub} />
          {title === 'Peers' && <HubList hubs={hubs} />}
        </section>
      ))}
    </>
  );
}

function useCurrentView(): string {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const moved = (): void => setHash(location.hash);
    addEventListener('hashchange', moved);
    return () => removeEventListener('hashchange', moved);
  }, []);
  return Object.keys(VIEWS).find((title) => anchorOf(title) === hash) ?? 'Peers';
}
