import { Writable } from 'node:stream';
import { within } from '../base/deadlines.js';
import {
  inRange,
  MAX_APPS_RANGE,
  SERVICE_MESSAGE_RANGE,
  SLOW_CONSUMER_RANGE,
  UPLOAD_RANGE,
} from '../base/limits.js';
import { Workload } from '../base/slots.js';
import { VERSION } from '../base/version.js';
import { nodePlatform } from '../dispatcher/node/platform.js';
import type { GatewayHost } from '../gateways/host.js';
import { oneMessage, THE_HUB, topicOf } from '../service/channels.js';
import { Directory } from '../service/directory.js';
import { isCount } from '../service/fields.js';
import { checkHubName, Hubs } from '../service/hubs.js';
import { checkPeerName } from '../service/identity.js';
import type { HubContext, Member } from '../service/member.js';
import { LocalRouting } from '../service/routing/local-routing.js';
import type { Routing } from '../service/routing/routing.js';
import { AppHost } from '../services/apps/node/app-host.js';
import { serveApps } from '../services/apps/node/hub-side.js';
import type { AppSpec } from '../services/apps/node/spec.js';
import { type Supervised, Supervisor } from '../services/apps/node/supervisor.js';
import { BusAtHub, serveBus } from '../services/bus/hub-side.js';
import { Monitor } from '../services/control/activity.js';
import { serveControl } from '../services/control/hub-side.js';
import { type ItemSource, serveData } from '../services/data/node/hub-side.js';
import { type FileStore, serveFiles } from '../services/files/node/hub-side.js';
import { servePubSub } from '../services/pubsub/hub-side.js';
import { serveRequests } from '../services/requests/node/hub-side.js';
import { DISCARD, serveAbout, servePing } from '../services/system/messages.js';
import { demand } from '../transport/node/admission.js';
import { Listener } from '../transport/node/listen.js';
import { type Log, logLine } from '../transport/node/log.js';
import type { Client } from '../transport/node/reception.js';
import type { StreamDispatcher } from '../transport/node/stream-dispatcher.js';
import { HubMember } from './member.js';
import type { HubOptions } from './options.js';
import { Routes } from './routes.js';

/** Mounts the services on each peer's connection, and winds them up in order. */
export class Services implements HubContext, GatewayHost {
  readonly platform = nodePlatform;
  readonly version = VERSION;
  readonly hubs: Hubs;
  readonly directory: Directory;
  readonly monitor = new Monitor(nodePlatform.clock, () =>
    this.listener.reception.sessions.totals(),
  );
  readonly bus = new BusAtHub(this);
  readonly log: Log;
  readonly workload = new Workload();
  readonly slowConsumerMs: number;
  readonly listener: Listener;
  readonly files: FileStore;
  reader: ItemSource | undefined;
  draining = false;
  trouble: () => string | undefined = () => undefined;
  readonly #about: { version: string; files: boolean };
  readonly #routes: Routes;
  readonly #host: AppHost;
  readonly supervisor: Supervisor;

  constructor(
    private readonly options: HubOptions,
    specs: AppSpec[],
    readonly routing: Routing = new LocalRouting(),
  ) {
    const { name, maxApps, maxUploadBytes, slowConsumerMs } = options;
    this.hubs = new Hubs(name === undefined ? '' : checkHubName(name));
    this.directory = new Directory(routing, nodePlatform.ops);
    this.slowConsumerMs = inRange('slowConsumerMs', slowConsumerMs, SLOW_CONSUMER_RANGE);
    inRange('maxMessageBytes', options.limits?.maxMessageBytes, SERVICE_MESSAGE_RANGE);
    this.#about = { version: this.version, files: options.files !== undefined };
    this.files = {
      root: undefined,
      maxUploadBytes: inRange('maxUploadBytes', maxUploadBytes, UPLOAD_RANGE),
    };
    this.listener = new Listener(options, (dispatcher, client) => this.#mount(dispatcher, client));
    this.log = this.listener.log;
    this.log.tap = (entry) =>
      this.routing.publish(oneMessage(nodePlatform.ops, topicOf('log'), THE_HUB, logLine(entry)));
    this.#routes = new Routes(this.listener, this, options);
    this.listener.beforeClosing = (timeoutMs) => this.#windUp(timeoutMs);
    this.#host = new AppHost(this.hubs.name, this.listener, options);
    const most =
      maxApps === 'inf' || maxApps === Infinity
        ? Infinity
        : inRange('maxApps', maxApps, MAX_APPS_RANGE);
    this.supervisor = new Supervisor(specs, most, this.#host, this.routing);
  }

  killApps(): void {
    this.supervisor.kill();
  }

  #mount(dispatcher: StreamDispatcher, client: Client): unknown {
    // A client that came by plain `connect` has no name.
    const { name: given, attach } = Object(client.meta);
    const name = given === undefined ? '' : checkPeerName(given);
    const appId = this.#host.appIdOf(client.grant);
    let own: Supervised | undefined;
    let begin: ((member: Member) => void) | undefined;
    if (appId !== undefined) {
      own = this.supervisor.byId(appId);
    } else if (attach) {
      demand(client.grant, 'apps:attach');
      [own, begin] = this.supervisor.attach(
        checkPeerName(name),
        isCount(attach.pid) ? attach.pid : undefined,
      );
    }
    const hub = this.hubs.name;
    const app = own && { name: own.instance.spec.name, id: own.instance.id, hub };
    const member = new HubMember(dispatcher, { name, app, hub }, client.grant, this.routing);
    servePing(dispatcher);
    dispatcher.setHandler(DISCARD, discard);
    serveAbout(member, this.#about);
    serveFiles(member, this.files, this.hubs);
    serveRequests(member, this);
    servePubSub(member, this);
    serveApps(member, this, this.supervisor, own);
    serveControl(member, this);
    serveBus(member, this.bus);
    serveData(member, this);
    begin?.(member);
    return this.options.onPeer?.(dispatcher, member.identity, client);
  }

  /** Apps go first, since their stop handlers may use any service. */
  async #windUp(timeoutMs: number): Promise<void> {
    const { clock } = this.platform;
    const deadline = clock.now() + timeoutMs;
    if (this.supervisor.running().length > 0) await this.supervisor.close(timeoutMs);
    else void this.supervisor.close(0);
    this.draining = true;
    await within(clock, Math.max(0, deadline - clock.now()), this.workload.idle());
    await this.#routes.close();
    // The last replies leave at the end of this tick.
    await new Promise<void>((resolve) => clock.afterIo(resolve));
  }
}

function discard(): Writable {
  return new Writable({ write: (_chunk, _encoding, done) => done() });
}
