import type { VNode } from 'preact';
import type { AppInfo, AppStatus } from '../../browser.js';
import { time } from '../format.js';
import { useModel } from '../model.js';
import {
  Empty,
  Forbidden,
  Form,
  Lacking,
  may,
  needs,
  Problem,
  useAttempt,
  type ViewProps,
} from '../parts.js';
import { argumentsIn } from './arguments.js';
import { Run, State } from './run.js';
import { hasEnded, Runs } from './runs.js';

const LISTED_RUNS = 300;

type Choice = Pick<AppStatus, 'id' | 'name'>;

export function AppsView(props: ViewProps): VNode {
  if (may(props.visit, 'apps:watch')) return <Apps {...props} />;
  return <Forbidden what="the apps" scope="apps:watch" />;
}

function Apps({ visit, shown, hub, choices, choose }: ViewProps): VNode {
  const runs = useModel(() => new Runs(visit.peer, hub), [visit, hub]);
  const pick = ({ id, name }: Choice): void => choose({ app: name, run: String(id) });
  const { apps, all } = runs;
  const picked = all.find(({ id, name }) => String(id) === choices.run && name === choices.app);
  const running = (app: string): number =>
    all.filter(({ name, state }) => name === app && !hasEnded(state)).length;
  if (!apps) return <Problem text={runs.problem} />;
  if (apps.length === 0 && all.length === 0) {
    return (
      <Empty title="This hub has no apps">
        Start it with a config that lists them: <code>muxline serve apps.json</code>, where the file
        holds <code>{'{ "apps": [{ "name": "clock", "command": ["date"] }] }'}</code>.
      </Empty>
    );
  }
  return (
    <div class="split">
      <div>
        <div class="card">
          <h2>Apps</h2>
          {apps.map((app) => (
            <Starter
              key={app.name}
              visit={visit}
              hub={hub}
              app={app}
              running={running(app.name)}
              onStarted={pick}
            />
          ))}
          <Lacking visit={visit} scopes={['apps:control']} />
        </div>
        <div class="card">
          <h2>Runs</h2>
          <Problem text={runs.problem} />
          {all.length === 0 && <p class="hint">Nothing has run yet.</p>}
          <ul class="runs">
            {all.slice(0, LISTED_RUNS).map(({ id, name, state, startedMs }) => (
              <li key={id}>
                <button
                  type="button"
                  aria-pressed={id === picked?.id}
                  onClick={() => pick({ id, name })}
                >
                  <span class="grow">
                    <bdi>{name}</bdi> <span class="hint">#{id}</span>
                  </span>
                  <span class="hint">{time(startedMs)}</span>
                  <State state={state} />
                </button>
              </li>
            ))}
          </ul>
          {all.length > LISTED_RUNS && <p class="hint">The newest {LISTED_RUNS} are listed.</p>}
        </div>
      </div>
      {picked && shown ? (
        <Run key={`${hub}/${picked.id}`} visit={visit} status={picked} />
      ) : (
        <Empty title="No run is open">Start an app, or pick a run, to follow its output.</Empty>
      )}
    </div>
  );
}

interface StarterProps extends Pick<ViewProps, 'visit' | 'hub'> {
  app: AppInfo;
  running: number;
  onStarted(app: Choice): void;
}

function Starter({ visit, hub, app, running, onStarted }: StarterProps): VNode {
  const { name, description, maxInstances = Infinity } = app;
  const full = running >= maxInstances;
  const [problem, attempt] = useAttempt();
  const control = needs(visit, 'apps:control');
  const start = (line: string): void =>
    attempt(async () => {
      const address = hub === '' ? name : `${hub}/${name}`;
      onStarted(await visit.peer.apps.start(address, { args: argumentsIn(line) }));
    });
  return (
    <Form class="starter" onSubmit={(field) => start(field('args'))}>
      <div>
        <b>
          <bdi>{name}</bdi>
        </b>{' '}
        <span class="hint">{description}</span>
      </div>
      <div class="bar">
        <input
          class="grow mono"
          name="args"
          aria-label={`Arguments for ${name}`}
          placeholder="Arguments"
          autocomplete="off"
          {...control}
        />
        <button
          type="submit"
          class="primary"
          aria-label={`Start ${name}`}
          disabled={full}
          {...control}
        >
          Start
        </button>
      </div>
      {full && (
        <p class="hint">
          {running === 1 ? 'One is' : `${running} are`} running, and its config allows no more.
        </p>
      )}
      <Problem text={problem} />
    </Form>
  );
}
