/**
 * One connection to Redis, as BullMQ makes it. The client reconnects by itself when its socket closes. This adds what
 * it lacks: word of an outage, a new socket when Redis falls silent, and a way to close that waits for nothing.
 */
import type { QueueBase, RedisClient, RedisQueueBackend } from 'bullmq';
import { REDIS_CHECK_MS, REDIS_SILENCE_MS, REDIS_TIMER_STEP_MS } from '../core/base/budgets.js';
import { say } from './place.js';

/** The replies of a Redis that is starting, failing over or busy. The same command may work a moment later. */
const PASSING =
  /\b(LOADING|BUSY|READONLY|CLUSTERDOWN|MASTERDOWN|TRYAGAIN|MOVED|NOSCRIPT|UNBLOCKED|number of clients)\b/;

/** Whether Redis has answered with a no that waiting will not change. Each error of Redis begins with a code. */
export function isRefusal({ message }: Error): boolean {
  return /^[A-Z]{3,} /.test(message) && !PASSING.test(message);
}

export function describe(error: Error): string {
  const text = error.message || ((error as NodeJS.ErrnoException).code ?? error.name);
  if (!/^NOPERM .*'info'/.test(text)) return text;
  return `${text}; BullMQ does without it if the connection has skipVersionCheck: true`;
}

/**
 * Waits for the promise, and returns whether it settled in time. Time counts only while the event loop turns, since a
 * thread that is blocked cannot hear Redis answer.
 */
export async function settlesWithin(ms: number, promise: Promise<unknown>): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<boolean>((resolve) => {
    let left = ms;
    timer = setInterval(() => {
      left -= REDIS_TIMER_STEP_MS;
      if (left <= 0) resolve(false);
    }, REDIS_TIMER_STEP_MS);
  });
  const isInTime = await Promise.race([late, Promise.allSettled([promise]).then(() => true)]);
  clearInterval(timer);
  return isInTime;
}

/** Says what goes wrong with the connections of one submitter or machine, and says an outage only once. */
export class Reporter {
  lastError: Error | undefined;
  #lastTopic: string | undefined;
  readonly #queue: string;

  constructor(queue: string) {
    this.#queue = queue;
  }

  /** Reports the failure of a command. */
  readonly failed = (error: Error): void => {
    this.#say(error.message, describe(error));
  };

  /** Reports why there is no connection. */
  away(error: Error): void {
    // The first timeout may only mean that this thread was blocked while it connected.
    const isDoubtful = this.lastError === undefined && (error as NodeJS.ErrnoException).code === 'ETIMEDOUT';
    this.lastError = error;
    if (isRefusal(error)) this.#say('refused', `Redis refuses the connection (${describe(error)})`);
    else if (!isDoubtful) this.#say('away', `Redis cannot be reached (${describe(error)}). Trying again`);
  }

  back(): void {
    this.lastError = undefined;
    this.#lastTopic = undefined;
  }

  #say(topic: string, words: string): void {
    if (topic !== this.#lastTopic) say(this.#queue, words);
    this.#lastTopic = topic;
  }
}

export interface ConnectionPlan {
  readonly reporter: Reporter;
  /** Whether the client is the program's, which must be left connected. */
  readonly isBorrowed: boolean;
  /** The client has connected again, so replies and events may have been lost. */
  onReconnect?(): void;
  /** Redis does not let the client in. Without this, that is reported and the client tries again. */
  onRefusal?(error: Error): void;
}

const RECONNECTS = true;
const ignore = (): void => {};

/** BullMQ may be in the middle of reconnecting the client, and would then go on with that. */
function disconnectForGood(client: RedisClient): void {
  client.on('error', ignore);
  client.on('connecting', () => client.disconnect());
  if (client.status !== 'end') client.disconnect();
}

/** `Owner` is the BullMQ object that has the connection: a queue, a worker, or a reader of events. */
export class Connection<Owner extends QueueBase = QueueBase> {
  /** It may be replaced until `ready` has settled. */
  owner!: Owner;
  /** Settles when Redis has answered or refused the owner's first commands. */
  readonly ready: Promise<void>;
  isUp = false;
  isClosed = false;
  readonly #makeOwner: () => Owner;
  readonly #plan: ConnectionPlan;
  readonly #timer: NodeJS.Timeout;
  #settleReady!: (outcome: Promise<unknown>) => void;
  /** Set once the owner is ready. */
  #client: RedisClient | undefined;
  /** The second client of a worker, on which it waits for jobs. */
  #blockingClient: RedisClient | undefined;
  #isAsking = false;
  #silentMs = 0;
  #greetingMs = 0;

  constructor(makeOwner: () => Owner, plan: ConnectionPlan) {
    this.#makeOwner = makeOwner;
    this.#plan = plan;
    this.ready = new Promise<unknown>((resolve) => {
      this.#settleReady = resolve;
    }).then(ignore);
    this.#open();
    this.#timer = setInterval(() => {
      this.#checkSilence();
      this.#checkGreeting();
    }, REDIS_CHECK_MS).unref();
  }

  get #backend(): RedisQueueBackend {
    return this.owner.getBackend() as RedisQueueBackend;
  }

  #open(): void {
    const owner = this.#makeOwner();
    const isCurrent = (): boolean => owner === this.owner && !this.isClosed;
    this.owner = owner;
    const backend = this.#backend;
    let hasBroken = false;
    backend.on('ready', () => {
      this.isUp = true;
      this.#plan.reporter.back();
      if (hasBroken) this.#plan.onReconnect?.();
    });
    backend.on('close', () => {
      this.isUp = false;
      hasBroken = true;
    });
    owner.on('error', (error: Error) => {
      if (isCurrent()) this.#failed(error);
    });
    this.#isAsking = true;
    const started = owner.waitUntilReady().then(async () => {
      const clients = await Promise.all([backend.client, backend.blockingClient]);
      if (!isCurrent()) return;
      [this.#client, this.#blockingClient] = clients;
      // A client that the program has connected itself is ready with no event.
      this.isUp = true;
    });
    void started.catch(ignore).then(() => {
      if (!isCurrent()) return;
      this.#answered();
      this.#settleReady(started);
    });
  }

  #failed(error: Error): void {
    const { reporter, onRefusal } = this.#plan;
    if (onRefusal && isRefusal(error)) onRefusal(error);
    else if (this.isUp) reporter.failed(error);
    else reporter.away(error);
  }

  /** Notes that Redis has answered a command, so that a long line of them does not count as silence. */
  heard(): void {
    this.#silentMs = 0;
  }

  readonly #answered = (): void => {
    this.#isAsking = false;
    this.heard();
  };

  /** Keeps one question under way. A socket that a router has forgotten gives no other sign. */
  #checkSilence(): void {
    if (!this.#isAsking) {
      this.#isAsking = true;
      this.#client?.hget(this.#backend.keys.meta, 'version').then(this.#answered, this.#answered);
      return;
    }
    this.#silentMs += REDIS_CHECK_MS;
    if (this.#silentMs < REDIS_SILENCE_MS) return;
    this.#silentMs = 0;
    const { reporter } = this.#plan;
    if (reporter.lastError === undefined) reporter.away(new Error(`no answer in ${REDIS_SILENCE_MS} ms`));
    this.#replaceSocket();
  }

  /** BullMQ replaces a silent socket of the blocking client itself, but then waits for ever for Redis to greet the new one. */
  #checkGreeting(): void {
    const client = this.#blockingClient;
    this.#greetingMs = client?.status === 'connect' && !client.isCluster ? this.#greetingMs + REDIS_CHECK_MS : 0;
    if (this.#greetingMs < REDIS_SILENCE_MS) return;
    this.#greetingMs = 0;
    client!.disconnect(RECONNECTS);
  }

  #replaceSocket(): void {
    const client = this.#client;
    if (client === undefined) {
      // BullMQ gives no access to a client that has never been ready.
      this.#disconnect();
      this.#open();
      return;
    }
    const hasSocket = client.status === 'ready' || client.status === 'connect';
    if (hasSocket && !this.#plan.isBorrowed) client.disconnect(RECONNECTS);
  }

  #disconnect(): void {
    const backend = this.#backend;
    const isForced = true;
    this.isUp = false;
    backend.close(isForced).catch(ignore);
    backend.blockingClient?.then(disconnectForGood, ignore);
    if (!this.#plan.isBorrowed) backend.client.then(disconnectForGood, ignore);
    // BullMQ's adapter of node-redis goes on repeating the errors of the program's client, and throws if none listens.
    else if (!this.#client?.isCluster) this.#client?.on('error', ignore);
  }

  /** Closes at once, whatever commands are pending. BullMQ's own ways wait for a Redis that is away or silent. */
  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    clearInterval(this.#timer);
    this.#disconnect();
  }
}
