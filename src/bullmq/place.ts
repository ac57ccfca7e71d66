/** Where a queue is, and the options that a submitter and a machine share: their checks, and what BullMQ is given. */
import type { ConnectionOptions } from 'bullmq';
import { RECONNECT_AFTER_MS } from '../core/base/budgets.js';
import { checkOptional, wrongType } from '../core/base/checks.js';
import { checkBackend, isIoredisOutdated, OLDEST_IOREDIS } from './peers.js';

/** How to reach a queue. A submitter and its machines must name the same one. */
export interface QueueOptions {
  /** The name of the BullMQ queue. */
  queue: string;
  /** As for BullMQ: options such as `{ host, port }` or `{ url }`, or a client. A client of yours is never closed. */
  connection: ConnectionOptions;
  /** The start of every key in Redis. On Redis Cluster, it or `queue` needs a hash tag, as in `{jobs}`. Default: `bull`. */
  prefix?: string | undefined;
}

export interface Place {
  readonly queue: string;
  readonly prefix: string;
  readonly connection: ConnectionOptions;
  /** Whether `connection` is a client of the program's. BullMQ sends commands through it, and blocks on duplicates. */
  readonly isBorrowed: boolean;
}

type Settings = Record<string, unknown>;

/** The members of a client that are read here, whichever library made it. */
interface Client {
  readonly duplicate?: unknown;
  readonly isCluster?: boolean;
  readonly options?: Settings;
}

/** Writes a line about the queue to stderr. */
export function say(queue: string, words: string): void {
  process.stderr.write(`treadle/bullmq, queue "${queue}": ${words}\n`);
}

/** An address that is left empty is most often an unset variable of the environment. BullMQ would use the local host. */
function checkAddress(queue: string, settings: Settings): void {
  if (settings.url || settings.host || settings.path || settings.sentinels) return;
  if ('url' in settings && !settings.port)
    throw wrongType('connection.url', 'the URL of a Redis server, such as redis://host:6379', settings.url);
  const empty = ['url', 'host', 'path'].find((name) => name in settings);
  if (empty) say(queue, `connection.${empty} is empty, so Redis is looked for on this computer. Give it a value`);
}

/** ioredis would add the prefix to some of a job's keys, and BullMQ's scripts would not find them. */
function checkKeyPrefix({ keyPrefix, url }: Settings): void {
  if (keyPrefix || /[?&]keyPrefix=/.test(String(url)))
    throw new RangeError("BullMQ cannot work with the connection's keyPrefix. Take it out, and use the prefix option");
}

function checkHashTag(prefix: string, queue: string): void {
  if (/^[^{]*\{[^}]+\}/.test(`${prefix}:${queue}`)) return;
  throw new RangeError(
    `On Redis Cluster all keys of a queue must lie on one node, which takes a hash tag. Pass prefix: '{${queue}}'`,
  );
}

/** The settings of a connection whose commands wait out any outage, whatever suits the program's own commands. */
function persistent(settings: Settings): ConnectionOptions {
  const { retryStrategy } = settings;
  return {
    ...settings,
    maxRetriesPerRequest: null,
    enableOfflineQueue: true,
    autoResendUnfulfilledCommands: true,
    commandTimeout: undefined,
    retryStrategy(attempt: number): number {
      const delay: unknown = typeof retryStrategy === 'function' ? retryStrategy(attempt) : undefined;
      return typeof delay === 'number' ? delay : RECONNECT_AFTER_MS;
    },
  } as ConnectionOptions;
}

export function checkPlace({ queue, connection, prefix = 'bull' }: QueueOptions): Place {
  if (typeof queue !== 'string') throw wrongType('queue', 'the name of a BullMQ queue', queue);
  if (queue === '' || queue.includes(':'))
    throw new RangeError(`queue must be a name with no colon, but is "${queue}"`);
  checkOptional('prefix', prefix, 'string');
  if (typeof connection !== 'object' || connection === null)
    throw wrongType('connection', "BullMQ's connection options, such as { host, port } or { url }", connection);
  checkBackend();
  const { duplicate, isCluster, options = {} } = connection as Client;
  const isClient = typeof duplicate === 'function';
  const settings = isClient ? options : (connection as Settings);
  checkKeyPrefix(settings);
  if (!isClient) checkAddress(queue, settings);
  if (isCluster) checkHashTag(prefix, queue);
  // An ioredis client of one server has all that it takes to connect in its options, so only those are used.
  const isBorrowed = isClient && (isCluster === true || !('maxRetriesPerRequest' in options));
  // A program that lends a client of another library does without ioredis.
  if (!isBorrowed && isIoredisOutdated())
    say(queue, `ioredis before ${OLDEST_IOREDIS} can hang after an outage. Run \`npm install ioredis@latest\``);
  return { queue, prefix, isBorrowed, connection: isBorrowed ? connection : persistent(settings) };
}

export function checkTasks(tasks: unknown): Map<string, Function> {
  if (typeof tasks !== 'object' || tasks === null) throw wrongType('tasks', 'an object of functions', tasks);
  const named = new Map(
    Object.entries(tasks).filter((entry): entry is [string, Function] => typeof entry[1] === 'function'),
  );
  if (named.size === 0)
    throw new RangeError("tasks has no function of its own. Pass a module's namespace, or { name: fn }");
  return named;
}
