import type { NatsOptions } from '../cluster/options.js';
import type { BaseReader } from '../data/base-reader.js';
import type { MissionControlOptions } from '../gateways/mission-control/gateway.js';
import type { Peer } from '../peer/node/types.js';
import type { AnyService } from '../service/define.js';
import type { Identity } from '../service/identity.js';
import type { HubBus } from '../services/bus/node/hub-side.js';
import type { ListenOptions, Server } from '../transport/node/listen.js';
import type { Client } from '../transport/node/reception.js';
import type { StreamDispatcher } from '../transport/node/stream-dispatcher.js';
import type { AppSettings, HubConfig, LoadedConfig } from './config/types.js';
import type { LocalJoinOptions } from './local-join.js';

/** What `createHub` takes. */
export interface HubOptions extends ListenOptions, AppSettings {
  /** The path of a config in JSON or CAMEO's XML, the JSON form itself, or what `loadConfig` gave. Other options win over it. */
  config?: string | HubConfig | LoadedConfig;
  /** How peers and other hubs know this hub. It needs one to be part of a group. */
  name?: string;
  /** Makes it one of a group of hubs, through these NATS servers. */
  nats?: string | readonly string[] | NatsOptions;
  /** The folder to serve, which is created if it is missing. Without it, no files are served. */
  files?: string;
  /** Serves project data: a reader, or what `openReader` takes. */
  reader?: string | BaseReader;
  /** For a reader that is given by path or name, in place of what its own files say. */
  dataRoot?: string;
  /** As `dataRoot`, for where the reader keeps what it makes. */
  dynamicRoot?: string;
  /** The largest file that a peer may store. By default, whatever the disk holds. */
  maxUploadBytes?: number;
  /** How long the part file of an interrupted transfer is kept. By default, until it is finished or removed. */
  expirePartsMs?: number;
  /** The memory that the services may hold for one peer; 256 MiB by default. */
  maxPeerBytes?: number;
  /** How long a subscription or an app's output may go unread while it is full; 30 s by default. */
  slowConsumerMs?: number;
  /** Whether a browser that opens the hub's address gets the web console. True by default. */
  console?: boolean;
  /** Opens a TCP port for omegalib's Mission Control, which has no authentication. */
  missionControl?: boolean | MissionControlOptions;
  /** What the hub itself offers as tunnels: by name, each as `HOST:PORT`. */
  tunnels?: Readonly<Record<string, string>>;
  /** Runs for each reload, and gives options to use in place of those that the hub was started with. */
  onReload?: () => Reloadable | Promise<Reloadable>;
  /** Your own, beside those that every hub has. */
  services?: readonly AnyService[];
  /** Sets handlers of your own for each peer, as `onClient` does for `listen`. */
  onPeer?: (dispatcher: StreamDispatcher, peer: Identity, client: Client) => unknown;
}

/** The options that a reload can change. */
export type Reloadable = Pick<
  HubOptions,
  'config' | 'token' | 'tokens' | 'tls' | 'apps' | 'tunnels'
>;

/** A running hub. */
export interface Hub extends Server {
  /** The bus, without a peer. */
  readonly bus: HubBus;
  /** Undefined unless that gateway is open. */
  readonly missionControlPort: number | undefined;
  /** A peer in this process, with no socket and every scope. It ends with the hub. */
  join(options?: LocalJoinOptions): Promise<Peer>;
  /** What a service's `hub` function returned. */
  service<Api>(service: AnyService<Api>): Api;
  /** Reads its tokens, certificate, apps and tunnels again, and reopens the apps' logs. If any is not valid, it rejects and they all stay. */
  reload(): Promise<void>;
  /** Kills every app at once, for a process that is about to exit without a close. */
  killApps(): void;
}
