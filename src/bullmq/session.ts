/**
 * A submitter's connections, and the jobs that it waits for. Outcomes come by BullMQ's event stream, read from a mark
 * that is set before the first job is added. An audit finds what the events miss, and a job that Redis no longer has
 * is added again.
 */
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import type { Queue } from 'bullmq';
import { CONNECT_WITHIN_MS, KEEP_RESULTS_MS, RECONNECT_AFTER_MS, REMOVE_JOBS_AFTER_MS } from '../core/base/budgets.js';
import { alarm } from '../core/base/deadline.js';
import { CancelledError, ThreadError } from '../index.js';
import { Audit, type Audited } from './audit.js';
import { Connection, describe, isRefusal, Reporter, settlesWithin } from './connection.js';
import { abortStreamsOf, eventsKeyOf, follow, MAX_ABORTS, type QueueEvent } from './events.js';
import {
  completedWith,
  type Ending,
  failedWith,
  IN_LOG,
  lost,
  type Outcome,
  type Payload,
  readEnding,
} from './payload.js';
import { bullmq } from './peers.js';
import type { Place } from './place.js';

export interface JobPlan {
  readonly name: string;
  readonly payload: Payload;
  readonly attempts: number;
}

export interface SessionPlan {
  /** Whether it waits for a Redis that is away from the start. Otherwise its jobs fail after a few seconds. */
  readonly isPatient: boolean;
  onIdle(): void;
}

/** A job, and who waits for its outcome. */
interface Request {
  readonly job: JobPlan;
  /** How often Redis has taken the job. */
  timesAdded: number;
  /** Settles when Redis has answered the first add. A command that is sent sooner may overtake that. */
  added?: Promise<void>;
  resolve(outcome: Outcome): void;
  reject(error: unknown): void;
}

/** The answers of BullMQ's `isFinished`. Any other means that the job has failed. */
const enum JobState {
  Missing = -1,
  Unfinished = 0,
  Completed = 1,
}

/** BullMQ's own length of the stream. A read that brings half of that may have come too late for some events. */
const STREAM_LENGTH = 10_000;
/** A Redis that is short of memory may evict a job every time. */
const MAX_LOSSES = 10;
/** By age alone. A bound on their number would drop results that a blocked submitter has yet to read. */
const KEEP = { age: KEEP_RESULTS_MS / 1000 };

export class Session implements Audited {
  readonly #place: Place;
  readonly #plan: SessionPlan;
  readonly #idPrefix = randomUUID();
  readonly #reporter: Reporter;
  readonly #connection: Connection<Queue>;
  readonly #requests = new Map<string, Request>();
  readonly #audit = new Audit(this);
  /** Commands that must reach Redis before the connection closes. */
  readonly #commands = new Set<Promise<unknown>>();
  /** Set once the mark is. No job is added before that. */
  #events: Connection | undefined;
  #finished: string[] = [];
  #cancelRemoval: (() => void) | undefined;
  #stopConnecting: (() => void) | undefined;
  #count = 0;
  /** Redis could not be reached or has refused it, and it takes no more jobs. */
  hasFailed = false;

  constructor(place: Place, plan: SessionPlan) {
    const { queue, prefix, connection, isBorrowed } = place;
    this.#place = place;
    this.#plan = plan;
    this.#reporter = new Reporter(queue);
    const makeQueue = (): Queue => new bullmq.Queue(queue, { connection, prefix });
    this.#connection = new Connection(makeQueue, { ...this.#listeners, isBorrowed });
    void this.#open();
  }

  get isIdle(): boolean {
    return this.#requests.size === 0;
  }

  get hasReachedRedis(): boolean {
    return this.#events !== undefined;
  }

  get #queue(): Queue {
    return this.#connection.owner;
  }

  get #listeners(): { reporter: Reporter; onReconnect(): void; onRefusal(error: Error): void } {
    return { reporter: this.#reporter, onReconnect: this.#audit.lookUpAll, onRefusal: (error) => this.#refused(error) };
  }

  async #open(): Promise<void> {
    const opened = new Promise<void>((resolve) => {
      this.#stopConnecting = resolve;
      this.#listen().then(resolve, (error: Error) => this.#refused(error));
    });
    if (this.#plan.isPatient || (await settlesWithin(CONNECT_WITHIN_MS, opened))) return;
    const cause = this.#reporter.lastError;
    const why = cause ? describe(cause) : `no answer in ${CONNECT_WITHIN_MS} ms`;
    this.#fail(
      `Redis cannot be reached (${why}), so the job was not added. Start it, or correct the connection option`,
      cause,
    );
  }

  async #listen(): Promise<void> {
    await this.#connection.ready;
    const after = await this.#setMark();
    if (after === undefined || this.#connection.isClosed) return;
    this.#events = follow(this.#place, { ...this.#listeners, after, onEvents: (events) => this.#read(events) });
    for (const [id, request] of this.#requests) request.added = this.#add(id);
  }

  /** Returns the id of an event of its own, or `undefined` if the session is closed first. */
  async #setMark(): Promise<string | undefined> {
    while (!this.#connection.isClosed) {
      try {
        return await this.#queue.getBackend().publishEvent({ event: 'listening' }, STREAM_LENGTH);
      } catch (error) {
        if (await this.#isFinal(error as Error)) throw error;
        if (!this.#connection.isClosed) this.#reporter.away(error as Error);
        await delay(RECONNECT_AFTER_MS);
      }
    }
    return undefined;
  }

  /** Whether a command would fail again. It would if the program has closed the client that it lent. */
  async #isFinal(error: Error): Promise<boolean> {
    return isRefusal(error) || (await this.#queue.getBackend().client).status === 'end';
  }

  #refused(cause: Error): void {
    this.#fail(`Redis cannot be used (${describe(cause)}). Correct the connection option, or its user's rights`, cause);
  }

  #fail(message: string, cause: Error | undefined): void {
    this.hasFailed = true;
    for (const id of this.#requests.keys()) this.#take(id)!.reject(new ThreadError(message, { cause }));
  }

  #read(events: QueueEvent[]): void {
    for (const { event, jobId: id, returnvalue, failedReason } of events) {
      if (!id?.startsWith(this.#idPrefix)) continue;
      if (event === 'completed') void this.#ended(id, completedWith(returnvalue));
      else if (event === 'failed') void this.#ended(id, failedWith(failedReason));
      else if (event === 'removed') this.#cancel(id);
    }
    if (events.length > STREAM_LENGTH / 2) this.#audit.lookUpAll();
  }

  /** Returns the job's id. It is made here, so that adding the job twice adds it once. */
  submit(job: JobPlan, resolve: Request['resolve'], reject: Request['reject']): string {
    const id = `${this.#idPrefix}-${this.#count++}`;
    const request: Request = { job, timesAdded: 0, resolve, reject };
    this.#requests.set(id, request);
    if (this.#events) request.added = this.#add(id);
    return id;
  }

  async #add(id: string): Promise<void> {
    const request = this.#requests.get(id);
    if (request === undefined) return;
    if (request.timesAdded > MAX_LOSSES) return this.#take(id)!.reject(lost(`the job ${request.timesAdded} times`));
    const { name, payload, attempts } = request.job;
    const options = { jobId: id, attempts, removeOnComplete: KEEP, removeOnFail: KEEP };
    if (await this.#ask(id, this.#queue.add(name, payload, options))) request.timesAdded++;
  }

  /** The reply to a command about a job. If there is none, the job has been failed or is left to the audit. */
  async #ask<T>(id: string, command: Promise<T>): Promise<T | undefined> {
    try {
      const reply = await command;
      this.#connection.heard();
      return reply;
    } catch (error) {
      const cause = error as Error;
      if (await this.#isFinal(cause))
        this.#take(id)?.reject(new ThreadError(`Redis refused the job: ${describe(cause)}`, { cause }));
      else if (this.#requests.has(id)) this.#reporter.away(cause);
      return undefined;
    }
  }

  #take(id: string): Request | undefined {
    const request = this.#requests.get(id);
    this.#requests.delete(id);
    if (request && this.isIdle) queueMicrotask(this.#plan.onIdle);
    return request;
  }

  #cancel(id: string): void {
    this.#take(id)?.reject(new CancelledError('The job was removed from its queue'));
  }

  ids(): IterableIterator<string> {
    return this.#events ? this.#requests.keys() : [].values();
  }

  async #stateOf(id: string): Promise<[state?: JobState, value?: string]> {
    const reply = await this.#ask(id, this.#queue.getBackend().isFinished(id, true));
    return (reply ?? []) as [JobState, string];
  }

  async lookUp(id: string): Promise<boolean> {
    await this.#requests.get(id)?.added;
    if (!this.#requests.has(id)) return false;
    const [state, value = ''] = await this.#stateOf(id);
    if (state === undefined || state === JobState.Unfinished || !this.#requests.has(id)) return false;
    if (state === JobState.Missing) await this.#add(id);
    else await this.#ended(id, state === JobState.Completed ? completedWith(value) : failedWith(value));
    return state === JobState.Missing;
  }

  async dropIfUnlisted(id: string): Promise<boolean> {
    await this.#requests.get(id)?.added;
    if ((await this.#ask(id, this.#queue.getJobState(id))) !== 'unknown') return false;
    const [state] = await this.#stateOf(id);
    if (state !== JobState.Unfinished) return false;
    this.#take(id)?.reject(lost('the list that held the job'));
    this.#removeSoon(id);
    return true;
  }

  async #ended(id: string, ending: Ending): Promise<void> {
    if (ending.json !== IN_LOG || !this.#requests.has(id)) return this.#settle(id, ending);
    const log = await this.#ask(id, this.#queue.getJobLogs(id, -1, -1));
    if (log === undefined) return;
    if (log.logs.length > 0) return this.#settle(id, { ...ending, json: log.logs[0] });
    // If the whole job has gone, the audit adds it again.
    const [state] = await this.#stateOf(id);
    if (state === undefined || state === JobState.Missing || state === JobState.Unfinished) return;
    this.#take(id)?.reject(lost("the job's result"));
    this.#removeSoon(id);
  }

  #settle(id: string, ending: Ending): void {
    this.#removeSoon(id);
    const request = this.#take(id);
    try {
      request?.resolve(readEnding(ending));
    } catch (error) {
      request?.reject(error);
    }
  }

  #removeSoon(id: string): void {
    this.#finished.push(id);
    this.#cancelRemoval ??= alarm(REMOVE_JOBS_AFTER_MS, () => this.#removeFinished());
  }

  #removeFinished(): void {
    this.#cancelRemoval?.();
    this.#cancelRemoval = undefined;
    for (const id of this.#finished.splice(0)) this.#finishBeforeClose(this.#queue.remove(id));
  }

  #finishBeforeClose(command: Promise<unknown>): void {
    const report = (error: Error): void => {
      if (!this.#connection.isClosed) this.#reporter.failed(error);
    };
    const done: Promise<unknown> = command.catch(report).finally(() => this.#commands.delete(done));
    this.#commands.add(done);
  }

  /** Forgets the job. It is removed if it waits, and its machine is told if it runs. */
  abort(id: string): void {
    const added = this.#take(id)?.added;
    if (added) this.#finishBeforeClose(added.then(() => this.#stopJob(id)));
  }

  async #stopJob(jobId: string): Promise<void> {
    if (await this.#queue.remove(jobId)) return;
    const client = await this.#queue.getBackend().client;
    const bound = { MAXLEN: MAX_ABORTS, approximate: true };
    const [own, first] = abortStreamsOf(this.#place).map((stream) =>
      client.xadd(eventsKeyOf(stream), '*', { event: 'removed', jobId }, bound),
    );
    // The user may have no right to the second stream.
    await Promise.all([own, first.catch(() => {})]);
  }

  /** Removes the jobs that have not started, and rejects their requests. */
  cancelWaiting(): void {
    for (const [id, { added }] of this.#requests) {
      if (added) this.#finishBeforeClose(added.then(() => this.#cancelIfWaiting(id)));
      else this.#cancel(id);
    }
  }

  async #cancelIfWaiting(id: string): Promise<void> {
    const state = await this.#queue.getJobState(id);
    if ((state === 'waiting' || state === 'unknown') && (await this.#queue.remove(id))) this.#cancel(id);
  }

  /** Waits for its last commands as long as Redis keeps answering them, and disconnects. */
  async close(): Promise<void> {
    this.#stopConnecting?.();
    this.#audit.stop();
    this.#events?.close();
    this.#removeFinished();
    let before = Infinity;
    while (this.#connection.isUp && this.#commands.size > 0 && this.#commands.size < before) {
      before = this.#commands.size;
      await settlesWithin(CONNECT_WITHIN_MS, Promise.all(this.#commands));
    }
    this.#cancelRemoval?.();
    this.#connection.close();
  }
}
