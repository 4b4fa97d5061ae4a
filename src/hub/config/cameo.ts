// CAMEO's XML, turned into the JSON form. Its mistakes are named in its own words.
import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { XMLParser, XMLValidator } from 'fast-xml-parser';
import { describe, invalidArgument } from '../../base/errors.js';
import { MAX_TIMER_MS } from '../../base/limits.js';
import { plainName, unknownName } from '../../base/node/spelling.js';
import type { LogLevel } from '../../transport/node/log.js';
import type { AppConfig, HubConfig } from './types.js';
import type { Warn } from './validate.js';

/** Real files carry these, and they mean nothing any more. */
const DEAD = ['retries', 'debug', 'polling_time', 'sleep_time', 'proxy_ports'];
const LOG_LEVEL_OF: Record<string, LogLevel> = {
  off: 'off',
  info: 'info',
  fine: 'debug',
  finer: 'debug',
  finest: 'debug',
};
const FLAG_OF: Record<string, boolean> = { yes: true, true: true, no: false, false: false };
const ATTRIBUTES = ':@';

type Node = Record<string, unknown>;

/** Whatever is not asked for by the time of `finish` gets a warning. */
class Element {
  readonly tag: string;
  readonly #attributes: [name: string, value: string][];
  readonly #children: Node[];
  readonly #knownAttributes = [...DEAD];
  readonly #knownTags: string[] = [];

  constructor(
    node: Node,
    /** The file, and the app if it is in one. */
    public place: string,
    private readonly warn: Warn,
  ) {
    this.tag = tagOf(node);
    this.#attributes = Object.entries(Object(node[ATTRIBUTES]));
    this.#children = (node[this.tag] as Node[]).filter((child) => !/^[#?]/.test(tagOf(child)));
  }

  raw(name: string): string | undefined {
    this.#knownAttributes.push(name);
    return this.#attributes.find(([each]) => plainName(each) === plainName(name))?.[1];
  }

  /** An attribute that is empty counts as missing. */
  text(name: string): string | undefined {
    return this.raw(name)?.trim() || undefined;
  }

  /** `read` gets the value in lower case, and returns undefined if it is not one that is `allowed`. */
  value<Value>(
    name: string,
    allowed: string,
    read: (text: string) => Value | undefined,
  ): Value | undefined {
    const text = this.text(name);
    const value = text === undefined ? undefined : read(text.toLowerCase());
    if (text === undefined || value !== undefined) return value;
    throw this.mistake(`${name} must be ${allowed}, not ${JSON.stringify(text)}`);
  }

  flag(name: string): boolean | undefined {
    return this.value(name, 'yes or no', (text) => lookUp(FLAG_OF, text));
  }

  children(tag: string): Element[] {
    this.#knownTags.push(tag);
    return this.#children
      .filter((child) => plainName(tagOf(child)) === tag)
      .map((child) => new Element(child, this.place, this.warn));
  }

  child(tag: string): Element | undefined {
    const [first, second] = this.children(tag);
    if (second) throw this.mistake(`there may be only one <${tag}>`);
    return first;
  }

  mistake(what: string): Error {
    return invalidArgument(`In ${this.place}: ${what}`);
  }

  finish(): void {
    const check = (kind: string, name: string, known: string[]): void => {
      if (
        known.some((each) => plainName(each) === plainName(name)) ||
        /^(xmlns|xsi:|xml:)/.test(name)
      )
        return;
      this.warn(`In ${this.place}: ${unknownName(kind, name, known)}`);
    };
    for (const [name] of this.#attributes) check('attribute', name, this.#knownAttributes);
    for (const child of this.#children) check('element', tagOf(child), this.#knownTags);
  }
}

export function parseCameo(given: string, path: string, warn: Warn): HubConfig {
  // Blank lines and comments may have crept in above the declaration, which has been read by now.
  const text = given.replace(/<\?xml\s[^>]*>/i, (declaration) =>
    declaration.replace(/[^\r\n]/g, ''),
  );
  const verdict = XMLValidator.validate(text);
  if (verdict !== true)
    throw invalidArgument(`${path} is not XML: line ${verdict.err.line}: ${verdict.err.msg}`);
  const document = new Element({ document: parseXml(text, path) }, path, warn);
  const root = document.child('config');
  if (!root) throw document.mistake('the outermost element must be <config>');
  const lists = root.children('applications');
  const config: HubConfig = {
    port: root.value('port', 'a whole number from 0 to 65535', (each) =>
      wholeNumber(each, 0, 65535),
    ),
    publicHost: root.text('host'),
    maxApps: root.value('max_applications', 'a whole number or inf', (each) =>
      isEndless(each) ? 'inf' : wholeNumber(each, 0),
    ),
    logDirectory: root.text('log_directory'),
    logLevel: root.value('log_level', 'OFF, INFO, FINE, FINER or FINEST', (each) =>
      lookUp(LOG_LEVEL_OF, each),
    ),
    apps: lists
      .flatMap((list) => list.children('application'))
      .map((app, index) => appOf(app, index, path)),
  };
  for (const element of [root, ...lists]) element.finish();
  return config;
}

function parseXml(text: string, path: string): Node[] {
  try {
    return new XMLParser({
      preserveOrder: true,
      ignoreAttributes: false,
      attributeNamePrefix: '',
      trimValues: false,
      htmlEntities: true,
    }).parse(text);
  } catch (error) {
    throw invalidArgument(`${path} is not XML: ${describe(error)}`);
  }
}

function appOf(app: Element, index: number, path: string): AppConfig {
  const name = app.text('name');
  app.place += name === undefined ? `, app number ${index + 1}` : `, app ${JSON.stringify(name)}`;
  if (name === undefined) throw app.mistake('it needs a name');
  const command = commandOf(app.child('start'));
  if (!command) throw app.mistake('it needs a <start executable="…"/>');
  const usual = resolve(dirname(path), `${name}-environment.properties`);
  const environment = app.text('environment');
  const [stream, outputStream, passInfo, infoArg] = [
    'stream',
    'output_stream',
    'pass_info',
    'info_arg',
  ].map((each) => app.flag(each));
  const config: AppConfig = {
    name,
    description: app.text('description'),
    command,
    stopCommand: commandOf(app.child('stop')),
    errorCommand: commandOf(app.child('error')),
    cwd: app.text('working_directory'),
    envFile:
      environment === undefined
        ? existsSync(usual)
          ? usual
          : undefined
        : resolve(dirname(path), environment),
    startingTimeMs: app.value('starting_time', 'seconds or inf', milliseconds),
    stoppingTimeMs: app.value('stopping_time', 'seconds or inf', milliseconds),
    maxInstances: app.value('multiple', 'no, yes, inf or a number of instances', (text) => {
      const flag = lookUp(FLAG_OF, text);
      return flag || isEndless(text) ? 'inf' : flag === false ? 1 : wholeNumber(text, 1);
    }),
    restart: app.flag('restart'),
    output: stream ?? outputStream,
    passInfo: passInfo ?? infoArg,
    logDirectory: app.text('log_directory'),
  };
  app.finish();
  return config;
}

function commandOf(element: Element | undefined): string[] | undefined {
  if (!element) return undefined;
  const program = element.text('executable');
  if (program === undefined) throw element.mistake(`<${element.tag}> needs an executable`);
  const args = element.text('args')?.split(/\s+/) ?? [];
  for (const arg of element.children('arg')) {
    const value = arg.raw('value');
    if (value === undefined) throw arg.mistake('<arg> needs a value');
    args.push(value);
    arg.finish();
  }
  element.finish();
  return [program, ...args];
}

function tagOf(node: Node): string {
  return Object.keys(node).find((key) => key !== ATTRIBUTES) ?? '';
}

function lookUp<Value>(table: Record<string, Value>, key: string): Value | undefined {
  return Object.hasOwn(table, key) ? table[key] : undefined;
}

function isEndless(text: string): boolean {
  return text === 'inf' || Number(text) < 0;
}

function wholeNumber(
  text: string,
  least: number,
  most = Number.MAX_SAFE_INTEGER,
): number | undefined {
  return /^\+?\d+$/.test(text) && Number(text) >= least && Number(text) <= most
    ? Number(text)
    : undefined;
}

function milliseconds(text: string): number | 'inf' | undefined {
  if (isEndless(text)) return 'inf';
  if (!/^\+?(\d+\.?\d*|\.\d+)$/.test(text)) return undefined;
  const ms = Math.round(1000 * Number(text));
  return ms > MAX_TIMER_MS ? 'inf' : ms;
}
