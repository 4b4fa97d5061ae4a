// From a config, in a file or an object, to a hub's options and its apps.
import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { describe, invalidArgument } from '../../base/errors.js';
import { readCertificates, readPrivateKey } from '../../base/node/certificates.js';
import { parseJsonFile } from '../../base/node/json.js';
import { readText } from '../../base/node/text-file.js';
import { inFull, type NatsOptions, natsSettings } from '../../cluster/options.js';
import type { AnyService } from '../../service/define.js';
import { checkHubName } from '../../service/hubs.js';
import { APP_DEFAULTS, type AppSpec, type CommandLine } from '../../services/apps/node/spec.js';
import { checkOwnTunnels } from '../../services/tunnels/node/hub-side.js';
import { checkTokens } from '../../transport/node/grants.js';
import { OriginPolicy } from '../../transport/node/origin-policy.js';
import { isKnownScope, scopesWith } from '../services.js';
import { readEnvironment } from './environment.js';
import { readTokens } from './tokens.js';
import type { AppConfig, AppSettings, HubConfig, LoadedConfig } from './types.js';
import { lookUpUser } from './users.js';
import { validateConfig, type Warn } from './validate.js';

/** `overrides` are options that were given beside the config. Their apps come on top of its own. */
export async function load(
  config: string | HubConfig | LoadedConfig,
  overrides: AppSettings = {},
  services?: readonly AnyService[],
): Promise<LoadedConfig> {
  if (typeof config === 'object' && config !== null && 'specs' in config) {
    const more = await load({ logDirectory: config.settings.logDirectory }, overrides, services);
    const specs = checkNames([...config.specs, ...more.specs], 'the config');
    return { settings: config.settings, specs, warnings: [...config.warnings, ...more.warnings] };
  }
  const warnings: string[] = [];
  const warn: Warn = (warning) => void warnings.push(warning);
  const source = typeof config === 'string' ? config : 'the config';
  const { value, folder } =
    typeof config === 'string'
      ? await readConfig(config, warn)
      : { value: config, folder: undefined };
  const { apps = [], ...settings } = validateConfig(value, source, warn);
  const { apps: more = [], ...own } = validateConfig(overrides, 'the options', warn);
  const at = (path: string): string => resolve(folder ?? '', path);
  const logDirectory = resolve(own.logDirectory ?? at(settings.logDirectory ?? ''));
  const specs = [
    ...apps.map((app) => specOf(app, source, folder, logDirectory, warn)),
    ...more.map((app) => specOf(app, 'the options', undefined, logDirectory, warn)),
  ];
  checkNames(specs, source);
  const known = scopesWith(services);
  const tokens =
    typeof settings.tokens === 'string'
      ? readTokens(at(settings.tokens), { services, warn })
      : settings.tokens;
  for (const { name, scopes } of [...(tokens ?? []), ...specs]) {
    const unknown = scopes.find((scope) => !isKnownScope(scope, known));
    if (unknown !== undefined)
      warn(`In ${source}: "${name}" has the scope "${unknown}", which no service asks for`);
  }
  // `muxline-neuro/bids` is a package, unless a folder of that name lies beside the config.
  const isPath = (name: string): boolean =>
    /^\/|[\\.]/.test(name) || existsSync(at(name.split('/')[0] as string));
  const { files, reader, dataRoot, dynamicRoot, tls, nats, origins = [] } = settings;
  try {
    checkTokens(tokens ?? []);
    checkOwnTunnels(settings.tunnels);
    if (settings.name !== undefined) checkHubName(settings.name);
    if (nats) natsSettings(nats);
    new OriginPolicy(origins, false);
    const pem = tls && { cert: readCertificates(at(tls.cert)), key: readPrivateKey(at(tls.key)) };
    return {
      settings: {
        ...settings,
        ...own,
        files: files && at(files),
        // A bare name that is not beside the config is a project's, to be looked for.
        reader: reader && (isPath(reader) ? at(reader) : reader),
        dataRoot: dataRoot && at(dataRoot),
        dynamicRoot: dynamicRoot && at(dynamicRoot),
        tokens,
        tls: pem,
        nats: nats ? readNatsFiles(inFull(nats), at) : undefined,
      },
      specs,
      warnings,
    };
  } catch (error) {
    throw invalidArgument(`In ${source}: ${describe(error)}`);
  }
}

function checkNames(specs: AppSpec[], source: string): AppSpec[] {
  const names = new Set<string>();
  for (const { name } of specs) {
    if (names.has(name.toLowerCase())) {
      throw invalidArgument(
        `In ${source}: two apps are named "${name}". Letter case does not tell them apart`,
      );
    }
    names.add(name.toLowerCase());
  }
  return specs;
}

/** `folder` is what its paths are relative to. In CAMEO's files, that is the hub's own. */
async function readConfig(
  path: string,
  warn: Warn,
): Promise<{ value: unknown; folder: string | undefined }> {
  const text = readText(path);
  if (text.trim() === '') throw invalidArgument(`${path} is empty`);
  if (!text.trimStart().startsWith('<') && !/\.xml$/i.test(path)) {
    return { value: parseJsonFile(text, path), folder: resolve(dirname(path)) };
  }
  return { value: (await import('./cameo.js')).parseCameo(text, path, warn), folder: undefined };
}

function specOf(
  app: AppConfig,
  source: string,
  folder: string | undefined,
  logs: string,
  warn: Warn,
): AppSpec {
  const {
    envFile,
    env,
    cwd,
    user,
    logDirectory,
    startingTimeMs,
    stoppingTimeMs,
    maxInstances,
    ...rest
  } = app;
  const at = (path: string): string => resolve(folder ?? '', path);
  const number = (value: number | 'inf' | undefined, byDefault: number): number =>
    value === 'inf' ? Infinity : (value ?? byDefault);
  const within = <Value>(what: string, read: () => Value): Value => {
    try {
      return read();
    } catch (error) {
      throw invalidArgument(`In ${source}, app "${app.name}": ${what}: ${describe(error)}`);
    }
  };
  const fromFile =
    envFile && within('its environment file', () => readEnvironment(at(envFile), warn));
  return {
    ...APP_DEFAULTS,
    ...rest,
    command: app.command as CommandLine,
    stopCommand: app.stopCommand as CommandLine | undefined,
    errorCommand: app.errorCommand as CommandLine | undefined,
    cwd: cwd ? at(cwd) : folder,
    ...(user !== undefined && { user: within('its user', () => lookUpUser(user)) }),
    env: { ...fromFile, ...env },
    startingTimeMs: number(startingTimeMs, APP_DEFAULTS.startingTimeMs),
    stoppingTimeMs: number(stoppingTimeMs, APP_DEFAULTS.stoppingTimeMs),
    maxInstances: number(maxInstances, APP_DEFAULTS.maxInstances),
    logDirectory:
      logDirectory?.toLowerCase() === 'default' ? logs : logDirectory && at(logDirectory),
  };
}

/** Puts each file's text in place of its path. */
function readNatsFiles(given: NatsOptions, at: (path: string) => string): NatsOptions {
  const { credentials, tls } = given;
  const read = (path: string | undefined, how: (path: string) => string): string | undefined =>
    path === undefined ? undefined : how(at(path));
  return {
    ...given,
    credentials: read(credentials, readText),
    tls: tls && {
      ...tls,
      ca: read(tls.ca, readCertificates),
      cert: read(tls.cert, readCertificates),
      key: read(tls.key, readPrivateKey),
    },
  };
}
