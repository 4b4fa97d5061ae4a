// The JSON form of a config. Each field says what it allows, for its error and for the JSON Schema.
import { z } from 'zod';
import * as limits from '../../base/limits.js';
import { LOG_LEVELS } from '../../transport/node/log.js';

const text = z.string({ error: 'text' });
const word = z.string({ error: 'text' }).trim().min(1, { error: 'text that is not empty' });
const flag = z.boolean({ error: 'true or false' });
const words = z.array(word, { error: 'a list of texts' });
const COMMAND = 'a list of a program and its arguments, such as ["node", "app.js"]';
const command = z.tuple([z.string({ error: COMMAND }).trim().min(1, { error: COMMAND })], text, {
  error: COMMAND,
});

function whole([, least, most]: limits.Range, or = '') {
  const error = `a whole number ${most === undefined ? `of at least ${least}` : `from ${least} to ${most}`}${or}`;
  return z
    .int({ error })
    .min(least, { error })
    .max(most ?? Number.MAX_SAFE_INTEGER, { error });
}

function wholeOrInf(least: number, most?: number) {
  const range = `a whole number ${most === undefined ? `of at least ${least}` : `from ${least} to ${most}`}`;
  return z.union([whole([0, least, most], ', or "inf"'), z.literal('inf')], {
    error: `${range}, or "inf"`,
  });
}

function wholes<Key extends string>(ranges: Record<Key, limits.Range>) {
  const fields = Object.entries<limits.Range>(ranges).map(([name, range]) => [
    name,
    whole(range).optional(),
  ]);
  return Object.fromEntries(fields) as Record<Key, z.ZodOptional<z.ZodInt>>;
}

const NAME = 'a name of 1 to 128 characters, with no control character';

const appSchema = z.strictObject(
  {
    name: z
      .string({ error: NAME })
      .trim()
      .min(1, { error: NAME })
      .max(128, { error: NAME })
      .refine((name) => !/\p{Cc}/u.test(name), { error: NAME }),
    description: text.optional(),
    command,
    stopCommand: command.optional(),
    errorCommand: command.optional(),
    cwd: text.trim().optional(),
    user: word.optional(),
    env: z.record(z.string(), text, { error: 'an object of texts' }).optional(),
    envFile: word.optional(),
    startingTimeMs: wholeOrInf(0, limits.MAX_TIMER_MS).optional(),
    stoppingTimeMs: wholeOrInf(0, limits.MAX_TIMER_MS).optional(),
    maxInstances: wholeOrInf(1).optional(),
    autostart: flag.optional(),
    restart: flag.optional(),
    output: flag.optional(),
    passInfo: flag.optional(),
    logDirectory: word.optional(),
    scopes: words.optional(),
  },
  { error: 'an object with a "name" and a "command"' },
);

const tokenSchema = z.strictObject(
  {
    name: word,
    token: word.optional(),
    hash: word.optional(),
    scopes: words,
    folders: words.optional(),
    topics: words.optional(),
    requests: words.optional(),
    apps: words.optional(),
    tunnels: words.optional(),
  },
  { error: '{ name, token, scopes }' },
);

const natsSchema = z.strictObject({
  servers: z.union([word, words], { error: 'an address, or a list of them' }),
  prefix: word.optional(),
  credentials: word.optional(),
  tls: z
    .union(
      [
        z.literal(false),
        z.strictObject({
          ca: word.optional(),
          cert: word.optional(),
          key: word.optional(),
          handshakeFirst: flag.optional(),
        }),
      ],
      { error: '{ ca, cert, key, handshakeFirst } with the paths of files, or false' },
    )
    .optional(),
  lostAfterMs: whole(limits.LOST_AFTER_RANGE).optional(),
});

export const configSchema = z.strictObject(
  {
    $schema: text.optional(),
    name: word.optional(),
    nats: z
      .union([word, words, natsSchema], {
        error:
          'an address, a list of them, or { servers, prefix, credentials, tls, lostAfterMs }, of which the last is a number',
      })
      .optional(),
    port: whole([0, 0, 65535]).optional(),
    host: word.optional(),
    publicHost: word.optional(),
    path: word.startsWith('/', { error: 'a path that starts with a slash' }).optional(),
    files: word.optional(),
    reader: word.optional(),
    dataRoot: word.optional(),
    dynamicRoot: word.optional(),
    token: word.optional(),
    tokens: z
      .union([word, z.array(tokenSchema, { error: 'a list of { name, token, scopes }' })], {
        error: 'a list of { name, token, scopes }, or the path of a file with one',
      })
      .optional(),
    tunnels: z
      .record(z.string(), word, { error: 'an object that gives each name a HOST:PORT' })
      .optional(),
    origins: words.optional(),
    tls: z
      .strictObject({ cert: word, key: word }, { error: '{ cert, key }, the paths of two files' })
      .optional(),
    resume: flag.optional(),
    console: flag.optional(),
    logLevel: z.enum(LOG_LEVELS, { error: `one of ${LOG_LEVELS.join(', ')}` }).optional(),
    chunkSize: whole([0, limits.MIN_CHUNK_SIZE, limits.MAX_CHUNK_SIZE]).optional(),
    limits: z
      .strictObject(
        wholes({ ...limits.LIMIT_RANGES, maxMessageBytes: limits.SERVICE_MESSAGE_RANGE }),
        { error: 'an object of limits' },
      )
      .optional(),
    ...wholes(limits.TIMER_RANGES),
    ...wholes(limits.SERVER_LIMIT_RANGES),
    maxUploadBytes: whole(limits.UPLOAD_RANGE).optional(),
    expirePartsMs: whole(limits.PART_EXPIRY_RANGE).optional(),
    maxPeerBytes: whole(limits.PEER_BYTES_RANGE).optional(),
    slowConsumerMs: whole(limits.SLOW_CONSUMER_RANGE).optional(),
    missionControl: z
      .union(
        [flag, z.strictObject({ port: whole([0, 0, 65535]).optional(), host: word.optional() })],
        { error: 'true, false or { port, host }' },
      )
      .optional(),
    maxApps: wholeOrInf(0).optional(),
    logDirectory: word.optional(),
    apps: z.array(appSchema, { error: 'a list of apps' }).optional(),
  },
  { error: 'an object' },
);
