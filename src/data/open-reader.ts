// From a path or a project's name to a reader that is set up for this machine.
import { statSync } from 'node:fs';
// Not by name: a bundle's banner usually declares `createRequire` too.
import modules from 'node:module';
import { basename, delimiter, dirname, extname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, invalidArgument, MuxlineError } from '../base/errors.js';
import { parseJsonFile } from '../base/node/json.js';
import { plainName, unknownName } from '../base/node/spelling.js';
import { readText } from '../base/node/text-file.js';
import { FETCH } from '../services/data/node/hub-side.js';
import type { BaseReader, ReaderOptions } from './base-reader.js';
import { readHostsFile } from './hosts-file.js';
import { type Layout, LayoutReader } from './layout-reader.js';

const IN_FOLDER = ['reader.js', 'reader.mjs', 'layout.json'];
const LAYOUT_FIELDS = ['subjects', 'kinds', 'dataRoot', 'dynamicRoot', 'memoryMb', 'diskMb'];

/** What `openReader` takes. These win over the project's own files. */
export interface OpenOptions extends ReaderOptions {
  /** By default `PROJECT_hosts.cfg` or `hosts.cfg`, if one is beside the reader. For a package, if one is in the current folder or in MUXLINE_PROJECTS. */
  hosts?: string;
  /** Hears of what is ignored in those files. By default, a warning of the process. */
  warn?: (warning: string) => void;
}

/**
 * `project` is a JSON layout, a module whose default export is a subclass of BaseReader, or a folder
 * that holds one; the name of any of these in a folder of MUXLINE_PROJECTS; or an installed package.
 * Options win over the hosts file, and that over the layout.
 */
export async function openReader(
  project: string,
  { hosts, warn = process.emitWarning, ...given }: OpenOptions = {},
): Promise<BaseReader> {
  const own = locate(project);
  const path = own ?? inPackage(project);
  const folders = own ? [dirname(own)] : projectFolders();
  const folder = folders[0] as string;
  const name = IN_FOLDER.includes(basename(own ?? ''))
    ? basename(folder)
    : basename(own ?? project, extname(path));
  const hostsFile =
    hosts ??
    folders
      .flatMap((each) => [join(each, `${name}_hosts.cfg`), join(each, 'hosts.cfg')])
      .find(isFile);
  const options: ReaderOptions = {
    ...(hostsFile === undefined ? {} : readHostsFile(hostsFile, warn)),
    ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)),
  };
  const reader = /\.json$/i.test(path)
    ? fromLayout(path, options, warn)
    : await fromModule(path, { dataRoot: folder, ...options });
  await reader.initialize();
  return reader;
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function projectFolders(): string[] {
  const listed = (process.env.MUXLINE_PROJECTS ?? '').split(delimiter).filter(Boolean);
  return ['.', ...listed].map((folder) => resolve(folder));
}

function locate(project: string): string | undefined {
  return projectFolders()
    .map((folder) => resolve(folder, project))
    .flatMap((path) => [
      path,
      ...IN_FOLDER.map((name) => join(path, name)),
      ...['.js', '.mjs', '.json'].map((end) => path + end),
    ])
    .find(isFile);
}

/** One that is installed in the current project, or beside Muxline itself. */
function inPackage(name: string): string {
  for (const from of /^[@\w]/.test(name) ? [resolve('package.json'), import.meta.url] : []) {
    try {
      const path = modules.createRequire(from).resolve(name);
      if (isFile(path)) return path;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND')
        throw new MuxlineError('NOT_FOUND', `There is no reader "${name}": ${describe(error)}`);
    }
  }
  throw new MuxlineError(
    'NOT_FOUND',
    `There is no reader "${name}", here or in MUXLINE_PROJECTS. Give a layout, a module, a folder with ${IN_FOLDER.join(' or ')}, or an installed package`,
  );
}

function fromLayout(
  path: string,
  options: ReaderOptions,
  warn: (warning: string) => void,
): BaseReader {
  const layout: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(Object(parseJsonFile(readText(path), path)))) {
    const field = LAYOUT_FIELDS.find((known) => plainName(known) === plainName(key));
    if (field === undefined) warn(`In ${path}: ${unknownName('field', key, LAYOUT_FIELDS)}`);
    else if (value !== null) layout[field] = value;
  }
  try {
    const beside = (field: string): string | undefined => {
      const root = layout[field];
      if (root !== undefined && typeof root !== 'string')
        throw new Error(`"${field}" must be a path`);
      return root === undefined ? undefined : resolve(dirname(path), root.trim());
    };
    return new LayoutReader({
      ...layout,
      dataRoot: beside('dataRoot') ?? dirname(path),
      dynamicRoot: beside('dynamicRoot'),
      ...options,
    } as Layout);
  } catch (error) {
    throw invalidArgument(`In ${path}: ${describe(error)}`);
  }
}

async function fromModule(path: string, options: ReaderOptions): Promise<BaseReader> {
  const { default: Made } = await import(pathToFileURL(path).href).catch((error) => {
    throw invalidArgument(`Cannot load ${path}: ${describe(error)}`);
  });
  // Not by instanceof, since the project may have a copy of this package of its own.
  if (typeof Made?.prototype?.[FETCH] === 'function') return new Made(options);
  throw invalidArgument(`The default export of ${path} must be a subclass of BaseReader`);
}
