/**
 * A submitter's connections, and the jobs that it waits for. Outcomes come by BullMQ's event stream, read from a mark
 * that is set before the first job is added. Events are missed only if a connection breaks or the stream is trimmed
 * first, and after either, each job is looked up. One that Redis no longer has is added again.
 */
import { randomUUID } from 'node:crypto';
import type { Queue, QueueEvents } from 'bullmq';
import { CONNECT_WITHIN_MS, REMOVE_JOBS_AFTER_MS } from '../core/base/budgets.js';
import { alarm } from '../core/base/deadline.js';
import { CancelledError, ThreadError } from '../index.js';
import { abortsOf, closeEvents, describe, disconnect, Health, MAX_ABORTS, type Place } from './connection.js';
import { fromJson, type Json } from './data.js';
import { IN_LOG, jsonInReason, type Outcome, type Payload, VERSION } from './payload.js';
import { bullmq } from './peers.js';

export interface JobPlan {
  readonly name: string;
  readonly payload: Payload;
  readonly attempts: number;
}

/** A job, and who waits for its outcome. */
interface Request {
  readonly job: JobPlan;
  resolve(outcome: Outcome): void;
  reject(error: unknown): void;
}

/** How a job has ended: with its return value, or with the JSON of its error. Either may be `IN_LOG`. */
interface Ending {
  readonly hasFailed: boolean;
  readonly content: unknown;
}

const completedWith = (value: unknown): Ending => ({ hasFailed: false, content: value });
const failedWith = (reason: unknown): Ending => ({ hasFailed: true, content: jsonInReason(String(reason)) });

/** The answers of BullMQ's `isFinished`. Any other means that the job has failed. */
const enum JobState {
  Missing = -1,
  Unfinished = 0,
  Completed = 1,
}

/** BullMQ's own length of the stream. A read that brings half of that may have come too late for some events. */
const STREAM_LENGTH = 10_000;

/** An event stream that tells when it may have missed events. */
class Events extends bullmq.QueueEvents {
  /** The events of one read are emitted in one tick. */
  #inRead = 0;
  onGap: (() => void) | undefined;

  override emit(...args: unknown[]): boolean {
    if (this.#inRead === 0) queueMicrotask(() => this.#endRead());
    this.#inRead++;
    return Reflect.apply(super.emit, this, args) as boolean;
  }

  #endRead(): void {
    // Each event of a job is emitted twice: by its name, and by its name and id.
    if (this.#inRead > STREAM_LENGTH) this.onGap?.();
    this.#inRead = 0;
  }
}

export class Session {
  readonly #place: Place;
  readonly #prefix = randomUUID();
  readonly #queue: Queue;
  readonly #health: Health;
  readonly #onIdle: () => void;
  readonly #requests = new Map<string, Request>();
  /** Commands that must reach Redis before the connection closes. */
  readonly #commands = new Set<Promise<unknown>>();
  readonly #listening: Promise<void>;
  readonly #stopConnecting: () => void;
  #events: QueueEvents | undefined;
  #finished: string[] = [];
  #stopRemoval: (() => void) | undefined;
  #count = 0;
  #isClosed = false;
  /** It could not connect, and takes no more jobs. */
  hasFailed = false;

  constructor(place: Place, onIdle: () => void) {
    this.#place = place;
    this.#onIdle = onIdle;
    this.#queue = new bullmq.Queue(place.queue, { connection: place.connection });
    this.#health = new Health(place.queue, this.#queue);
    this.#stopConnecting = alarm(CONNECT_WITHIN_MS, () => this.#fail(this.#health.lastError));
    this.#listening = this.#listen()
      .catch((error: Error) => this.#fail(error))
      .finally(this.#stopConnecting);
  }

  get isIdle(): boolean {
    return this.#requests.size === 0;
  }

  async #listen(): Promise<void> {
    const lastEventId = await this.#queue.getBackend().publishEvent({ event: 'listening' }, STREAM_LENGTH);
    if (this.#isClosed) return;
    const events = new Events(this.#place.queue, { connection: this.#place.connection, lastEventId });
    this.#events = events;
    events.on('error', this.#health.report);
    events.on('completed', ({ jobId, returnvalue }) => this.#ended(jobId, completedWith(returnvalue)));
    events.on('failed', ({ jobId, failedReason }) => this.#ended(jobId, failedWith(failedReason)));
    events.on('removed', ({ jobId }) =>
      this.#take(jobId)?.reject(new CancelledError('The job was removed from its queue')),
    );
    const lookUpAll = (): void => this.#requests.forEach((_, id) => void this.#lookUp(id));
    events.onGap = lookUpAll;
    for (const backend of [this.#queue.getBackend(), events.getBackend()])
      backend.once('close', () => backend.on('ready', lookUpAll));
  }

  #fail(cause: Error | undefined): void {
    this.hasFailed = true;
    const why = cause ? describe(cause) : `no answer in ${CONNECT_WITHIN_MS} ms`;
    const message = `Redis cannot be reached (${why}), so the job was not added. Start it, or correct the connection option`;
    for (const id of this.#requests.keys()) this.#take(id)!.reject(new ThreadError(message, { cause }));
  }

  /** Returns the job's id. It is made here, so that adding the job twice adds it once. */
  submit(request: Request): string {
    const id = `${this.#prefix}-${this.#count++}`;
    this.#requests.set(id, request);
    if (this.#events) this.#add(id);
    else void this.#listening.then(() => this.#add(id));
    return id;
  }

  #add(id: string): void {
    const request = this.#requests.get(id);
    if (request === undefined) return;
    const { name, payload, attempts } = request.job;
    this.#queue.add(name, payload, { jobId: id, attempts }).catch((error: Error) => this.#commandFailed(id, error));
  }

  /** Fails the request if Redis refused the command. While Redis is away the job waits, and is looked up later. */
  #commandFailed(id: string, cause: Error): void {
    if (this.#health.isUp)
      this.#take(id)?.reject(new ThreadError(`Redis refused the job: ${describe(cause)}`, { cause }));
  }

  #take(id: string): Request | undefined {
    const request = this.#requests.get(id);
    this.#requests.delete(id);
    if (request && this.isIdle) queueMicrotask(this.#onIdle);
    return request;
  }

  async #lookUp(id: string): Promise<void> {
    try {
      const [state, value] = (await this.#queue.getBackend().isFinished(id, true)) as [JobState, string];
      if (state === JobState.Missing) this.#add(id);
      else if (state === JobState.Completed) this.#ended(id, completedWith(JSON.parse(value)));
      else if (state !== JobState.Unfinished) this.#ended(id, failedWith(value));
    } catch (error) {
      this.#commandFailed(id, error as Error);
    }
  }

  #ended(id: string, ending: Ending): void {
    if (!id.startsWith(this.#prefix)) return;
    if (ending.content !== IN_LOG || !this.#requests.has(id)) return this.#settle(id, ending);
    this.#queue.getJobLogs(id, -1, -1).then(
      ({ logs }) => (logs.length === 0 ? this.#add(id) : this.#settle(id, { ...ending, content: logs[0] })),
      (error: Error) => this.#commandFailed(id, error),
    );
  }

  #settle(id: string, { hasFailed, content }: Ending): void {
    this.#finished.push(id);
    this.#stopRemoval ??= alarm(REMOVE_JOBS_AFTER_MS, () => this.#removeFinished());
    const request = this.#take(id);
    if (request === undefined) return;
    try {
      const json: unknown = typeof content === 'string' ? JSON.parse(content) : content;
      if (hasFailed) return request.reject(fromJson(json as Json));
      const outcome = json as Outcome;
      if (outcome.treadle !== VERSION || !Array.isArray(outcome.values)) throw new TypeError('Not an outcome');
      request.resolve(outcome);
    } catch (cause) {
      const message = `The job ended with ${JSON.stringify(content)?.slice(0, 100)}, which is no outcome of treadle's. Let only serve() work on this queue`;
      request.reject(new ThreadError(message, { cause }));
    }
  }

  #removeFinished(): void {
    this.#stopRemoval?.();
    this.#stopRemoval = undefined;
    for (const id of this.#finished.splice(0)) this.#finishBeforeClose(this.#queue.remove(id));
  }

  #finishBeforeClose(command: Promise<unknown>): void {
    const done: Promise<unknown> = command.catch(this.#health.report).finally(() => this.#commands.delete(done));
    this.#commands.add(done);
  }

  /** Forgets the job. It is removed if it waits, and its machine is told if it runs. */
  abort(id: string): void {
    if (this.#take(id) === undefined || this.#events === undefined) return;
    this.#finishBeforeClose(
      this.#queue.remove(id).then((isRemoved) => (isRemoved ? undefined : this.#tellMachines(id))),
    );
  }

  async #tellMachines(jobId: string): Promise<void> {
    const client = await this.#queue.getBackend().client;
    const producer = new bullmq.QueueEventsProducer(abortsOf(this.#place.queue), { connection: client as never });
    producer.on('error', this.#health.report);
    await producer.publishEvent({ eventName: 'removed', jobId }, MAX_ABORTS).finally(() => producer.close());
  }

  /** Removes the jobs that have not started. The event of each removal rejects its request. */
  async cancelWaiting(): Promise<void> {
    await this.#listening;
    for (const id of this.#requests.keys()) {
      this.#finishBeforeClose(
        this.#queue.getJobState(id).then((state) => (state === 'waiting' ? this.#queue.remove(id) : 0)),
      );
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#stopConnecting();
    this.#removeFinished();
    const backend = this.#queue.getBackend();
    if (this.#health.isUp)
      await Promise.race([Promise.all(this.#commands), new Promise((end) => backend.once('close', end))]);
    this.#stopRemoval?.();
    await Promise.all([this.#events && closeEvents(this.#events), disconnect(this.#queue)]);
  }
}
