/** What submitters and machines both need of BullMQ: checked options, and word of a Redis that is away. */
import type { ConnectionOptions, QueueBase, QueueEvents } from 'bullmq';
import { wrongType } from '../core/base/checks.js';

export interface Place {
  readonly queue: string;
  readonly connection: ConnectionOptions;
}

/** The most aborts that Redis and each machine remember. */
export const MAX_ABORTS = 1000;

export function checkPlace({ queue, connection }: Place): Place {
  if (typeof queue !== 'string') throw wrongType('queue', 'the name of a BullMQ queue', queue);
  if (queue === '' || queue.includes(':'))
    throw new RangeError(`queue must be a name with no colon, but is "${queue}"`);
  if (typeof connection !== 'object' || connection === null)
    throw wrongType('connection', "BullMQ's connection options, such as { host, port } or { url }", connection);
  return { queue, connection };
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

/** The name of the event stream for a queue's aborts. With it, a machine need not read every job's events. */
export function abortsOf(queue: string): string {
  return `${queue}-aborts`;
}

export function describe(error: Error): string {
  return error.message || ((error as NodeJS.ErrnoException).code ?? error.name);
}

/** Follows one connection, and says once for each outage that Redis is away. BullMQ reconnects by itself. */
export class Health {
  isUp = false;
  lastError: Error | undefined;
  #lastTopic: string | undefined;
  readonly #queue: string;

  constructor(queue: string, client: QueueBase) {
    this.#queue = queue;
    const backend = client.getBackend();
    backend.on('ready', () => {
      this.isUp = true;
      this.#lastTopic = undefined;
    });
    backend.on('close', () => {
      this.isUp = false;
    });
    // A client that the program has connected itself is ready with no event.
    client.waitUntilReady().then(() => {
      this.isUp = true;
    }, this.report);
    client.on('error', this.report);
  }

  readonly report = (error: Error): void => {
    this.lastError = error;
    const topic = this.isUp ? error.message : 'away';
    if (topic === this.#lastTopic) return;
    this.#lastTopic = topic;
    const words = this.isUp ? describe(error) : `Redis cannot be reached (${describe(error)}). Trying again`;
    process.stderr.write(`treadle/bullmq, queue "${this.#queue}": ${words}\n`);
  };
}

/** Closes the client's connection, with no wait for its pending commands. */
export async function disconnect(client: QueueBase): Promise<void> {
  await client.getBackend().close(true);
}

/** Closes an event stream at once. `QueueEvents#close` alone waits for a Redis that is away. */
export async function closeEvents(events: QueueEvents): Promise<void> {
  events.close().catch(() => {});
  await disconnect(events);
}
