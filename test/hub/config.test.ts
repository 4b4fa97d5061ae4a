import { readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test, vi } from 'vitest';
import { VERSION } from '../../src/base/version.js';
import { load as loadConfig } from '../../src/hub/config/load.js';
import { jsonSchema } from '../../src/hub/config/validate.js';
import { outputOf } from '../support/apps.js';
import { certificates, inFiles } from '../support/certificates.js';
import { scratchFolder } from '../support/cleanups.js';
import { startHub } from '../support/hubs.js';
import { expectFailure } from '../support/streams.js';

const INF = Number.POSITIVE_INFINITY;
const XML = `<?xml version="1.0" encoding="UTF-8"?>
<config port="7100" host="lab" max_applications="9" log_level="FINE" log_directory="/var/log/lab" polling_time="100" proxy_ports="1,2,3">
  <applications>
    <application name="Détecteur" description="Costs 5 € &amp; more&#33;" starting_time="inf" stopping_time="2.5" multiple="3"
      restart="yes" output_stream="no" info_arg="no" log_directory="default" working_directory="" retries="0" debug="off">
      <start executable="/opt/run" args="-a  -b"><arg value=" two words "/><arg value="007"/></start>
      <stop executable="kill" args="-INT $PID"/>
      <error executable="/opt/alarm"/>
    </application>
    <application name="Plain" multiple="yes" stopping_time="-1"><start executable="true"/></application>
  </applications>
</config>
`;

const load = (content, name = 'config', others = {}) =>
  loadConfig(inFiles({ [name]: content, ...others })[name]);
const inApp = (attributes, body = '<start executable="x"/>') =>
  `<config><applications><application name="A" ${attributes}>${body}</application></applications></config>`;

test("CAMEO's XML loads as it is", async () => {
  const { settings, specs, warnings } = await load(XML);
  expect([settings, warnings]).toEqual([
    { port: 7100, publicHost: 'lab', maxApps: 9, logLevel: 'debug', logDirectory: '/var/log/lab' },
    [],
  ]);
  const common = { env: {}, scopes: ['*'] };
  expect(specs).toEqual([
    {
      ...common,
      name: 'Détecteur',
      description: 'Costs 5 € & more!',
      command: ['/opt/run', '-a', '-b', ' two words ', '007'],
      stopCommand: ['kill', '-INT', '$PID'],
      errorCommand: ['/opt/alarm'],
      startingTimeMs: INF,
      stoppingTimeMs: 2500,
      maxInstances: 3,
      restart: true,
      output: false,
      passInfo: false,
      logDirectory: '/var/log/lab',
    },
    {
      ...common,
      name: 'Plain',
      description: '',
      command: ['true'],
      startingTimeMs: 0,
      stoppingTimeMs: INF,
      maxInstances: INF,
      restart: false,
      output: true,
      passInfo: true,
    },
  ]);
  for (const empty of ['<config/>', '<config><applications/></config>'])
    expect((await load(empty)).specs).toEqual([]);
});

const legacy = (name, euro) => Buffer.from(XML.replace('UTF-8', name).replace('€', euro), 'latin1');

test.each(
  Object.entries({
    'a byte-order mark': `\ufeff${XML}`,
    'UTF-16': Buffer.from(`\ufeff${XML.replace('UTF-8', 'UTF-16')}`, 'utf16le'),
    'UTF-16, big-endian and wrongly declared': Buffer.from(XML, 'utf16le').swap16(),
    'Windows-1252': legacy('windows-1252', '\x80'),
    'ISO-8859-15': legacy('ISO-8859-15', '\xa4'),
    'UTF-8 under an old declaration': XML.replace('UTF-8', 'ISO-8859-1'),
    CRLF: XML.replaceAll('\n', '\r\n'),
    'capital letters': XML.replace(
      /(?<!xml|"1.0") \w+=|<\/?[a-z]+|"(yes|no|inf|default)"/g,
      (text) => text.toUpperCase(),
    ).replace('FINE', 'fine'),
    'stray spaces': `\n  ${XML.replace(/(name|port|multiple|restart|executable|_time)="([^"]*)"/g, '$1 = " $2 "')}`,
    comments: `<!-- top -->\n${XML.replace('<applications>', '<applications><!-- <application name="Old"/> -->')}`,
  }),
)('a file saved with %s loads the same', async (_name, content) => {
  expect(await load(content)).toEqual(await load(XML));
});

test.each([
  [
    inApp('multiple="often"'),
    /app "A": multiple must be no, yes, inf or a number of instances, not "often"/,
  ],
  [inApp('starting_time="1,5"'), /app "A": starting_time must be seconds or inf/],
  [inApp('restart="constructor"'), /restart must be yes or no/],
  [inApp('', ''), /app "A": it needs a <start/],
  [inApp('', '<start args="x"/>'), /<start> needs an executable/],
  [
    inApp('environment="gone.properties"'),
    /app "A": its environment file: Cannot read .*gone.properties/,
  ],
  ['<config port="http"/>', /port must be a whole number from 0 to 65535/],
  ['<settings/>', /must be <config>/],
  ['<config>\n<applications>\n</config>', /is not XML: line 3/],
  [Buffer.from('<config>\n<!-- é --></config>', 'latin1'), /Line 2 .* not UTF-8/],
  [
    Buffer.from('<?xml version="1.0" encoding="klingon"?><config/>\xff', 'latin1'),
    /encoding klingon/,
  ],
  [' \n', /is empty/],
  [
    '{"apps": [{"name": "A", "command": "run me"}]}',
    /app "A": "command" must be a list of a program/,
  ],
  ['{"apps": [{"command": ["x"]}]}', /app number 1: "name" must be/],
  [
    '{"apps": [{"name": "A", "command": ["x"], "maxInstances": 0}]}',
    /"maxInstances" must be a whole number of at least 1, or "inf"/,
  ],
  [
    '{"apps": [{"name": "A", "command": ["x"]}, {"name": "a", "command": ["y"]}]}',
    /two apps are named "a"/,
  ],
  ['{"limits": {"maxCallbacks": 0}}', /"limits.maxCallbacks" must be a whole number of at least 1/],
  ['{"token": null}', /"token" must be text/],
  ['{"origins": ["example.org"]}', /is not an origin/],
  ['[]', /it must be an object/],
])(
  'a mistake names the file, the app, the field and what is allowed (%#)',
  async (content, message) => {
    const { config } = inFiles({ config: content });
    expect(
      (await expectFailure(loadConfig(config), 'INVALID_ARGUMENT', message)).message,
    ).toContain(config);
  },
);

test('a likely typo gets a warning', async () => {
  const warnings = async (content) =>
    (await load(content)).warnings.map((text) => text.replace(/^In \S+?config/, ''));
  expect(
    await warnings(inApp('stoping_time="1" colour="red"', '<start executable="x"/><eror/>')),
  ).toEqual([
    ', app "A": the attribute "stoping_time" is not known, and is ignored. Did you mean "stopping_time"?',
    ', app "A": the attribute "colour" is not known, and is ignored',
    ', app "A": the element "eror" is not known, and is ignored. Did you mean "error"?',
  ]);
  expect(
    await warnings(
      '{"prot": 1, "apps": [{"name": "A", "command": ["x"], "restrat": true, "scopes": ["app:watch"]}]}',
    ),
  ).toEqual([
    expect.stringContaining('Did you mean "port"?'),
    expect.stringMatching(/app "A".*Did you mean "restart"/),
    expect.stringContaining('"app:watch"'),
  ]);
});

test('an environment file is found by its name, and expands', async () => {
  vi.stubEnv('LAB', '/lab');
  const properties =
    // biome-ignore lint/suspicious/noTemplateCurlyInString: this is how the file names a variable
    '# note\r\n! more\r\nA = $LAB/bin \r\nB:${A}s:$UNSET\r\nC one \\\r\n   two\r\nD=caf\xe9 \\u6f22 C:\\\\x\r\n';
  const { specs } = await load(inApp(''), 'config', {
    'A-environment.properties': Buffer.from(properties, 'latin1'),
  });
  vi.unstubAllEnvs();
  expect(specs[0].env).toEqual({
    A: '/lab/bin',
    B: '/lab/bins:',
    C: 'one two',
    D: 'café 漢 C:\\x',
  });
});

test("the JSON form holds the hub's settings, its paths are beside it, and options win", async () => {
  const { ca, ...pem } = await certificates();
  const { 'hub.json': config } = inFiles({
    ...pem,
    'note.txt': 'beside',
    'hub.json': `{ // for the lab
      "Port": 1, "token": "t", "tls": { "cert": "cert", "key": "key" }, "files": ".", "log_level": " OFF ",
      "apps": [{ "name": "Show", "command": ["cat", "note.txt"], "stoppingTimeMs": "INF", "description": null },] }`,
  });
  const { hub, peer } = await startHub({ config });
  const { apps, files } = await peer('p', { token: 't', tls: { ca } });
  const { stdout } = await outputOf(await apps.start('show'));
  expect([stdout, (await files.list('note.txt'))[0].size, hub.port > 1]).toEqual([
    'beside',
    6,
    true,
  ]);
  expect((await loadConfig(config)).settings.files).toBe(dirname(config));
  await expectFailure(
    startHub({ config: { port: 'x' } }),
    'INVALID_ARGUMENT',
    'In the config: "port"',
  );
});

test('the JSON Schema and the version that are checked in are current', () => {
  const read = (path) =>
    JSON.parse(readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8'));
  expect([read('docs/config.schema.json'), read('package.json').version]).toEqual([
    jsonSchema(),
    VERSION,
  ]);
});

test('a NATS address keeps its letter case, and the fields beside it may have any', async () => {
  const servers = 'nats://Lab:PassWord@localhost';
  for (const nats of [servers, { Servers: servers }])
    expect((await loadConfig({ nats })).settings.nats.servers).toBe(servers);
});

test('a config that nests without end is refused by its name', async () => {
  const path = `${scratchFolder()}/deep.json`;
  writeFileSync(path, '['.repeat(100_000));
  await expectFailure(loadConfig(path), 'INVALID_ARGUMENT', 'deep.json nests too deeply');
});

test.each([
  ['a Latin-1 byte in a comment', [[0x23, 0xe9, 0x0a], 'A=é漢'], 'é漢', undefined],
  ['Windows-1251', ['#\nA=', [0xcf, 0xf0, 0xe8]], 'Ïðè', /line 2: it is not UTF-8/],
  ['GBK', ['A=', [0xba, 0xba]], 'ºº', /line 1: it is not UTF-8/],
  ['a dollar sign', ['\nA=pa$word'], 'pa', /line 2: A has a \$/],
  ['a Windows path', ['A=C:\\data\\new'], 'C:data\new', /line 1: A has a backslash/],
  ['doubled backslashes', ['A=C:\\\\data\\\\new'], 'C:\\data\\new', undefined],
])(
  'an environment file with %s gives the right value or a warning',
  async (_what, pieces, value, warning) => {
    const file = Buffer.concat(pieces.map((piece) => Buffer.from(piece)));
    const { specs, warnings } = await load(inApp(''), 'config', {
      'A-environment.properties': file,
    });
    expect([specs[0].env.A, warnings]).toEqual([
      value,
      warning ? [expect.stringMatching(warning)] : [],
    ]);
    expect(warnings.join()).not.toContain('word');
  },
);
