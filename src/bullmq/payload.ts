/** What a job and its outcome hold in Redis. Jobs wait there across upgrades, so `docs/cluster.md` fixes this format. */
import { SendError, ThreadDiedError, ThreadError } from '../index.js';
import { fromJson, type Json, toJson } from './data.js';

export const VERSION = 1;
const MAX_BYTES = 8 * 2 ** 20;
/** What a job needs around its arguments, items or result. */
const ENVELOPE_BYTES = 64;
export const MAX_DATA_BYTES: number = MAX_BYTES - ENVELOPE_BYTES;
/** BullMQ's event stream keeps thousands of outcomes, and every submitter reads all of it. Larger ones stay out. */
const MAX_EVENT_BYTES = 16 * 2 ** 10;

/** A job's data: one call, or a chunk of a map. The job's name is the task's. */
export type Payload = { treadle: number; args: Json; timeout?: number } | { treadle: number; items: Json[] };

/** A payload as its machine has read it. */
export interface Work {
  readonly args?: unknown[];
  readonly timeout?: number;
  readonly items?: unknown[];
}

/** A job's return value: its results, then the error of a chunk's first failing item, and how long it all took. */
export interface Outcome {
  treadle: number;
  values: Json[];
  error?: Json;
  ms?: number;
}

/** Stands for an outcome that is the last line of the job's log. */
export const IN_LOG = 'log';

/** Whether this JSON may stand in an event. Otherwise it goes into the job's log. */
export function fitsEvent(json: string): boolean {
  return Buffer.byteLength(json) <= MAX_EVENT_BYTES;
}

export function sizeOf(json: unknown): number {
  return Buffer.byteLength(JSON.stringify(json));
}

function tooLarge(what: string, bytes: number): string {
  return `${what} takes ${bytes} bytes as JSON, and the limit is ${MAX_BYTES}. Store the data elsewhere, and pass its key`;
}

export function lost(what: string): ThreadError {
  return new ThreadError(
    `Redis has lost ${what}. Set its maxmemory-policy to noeviction, and let nothing delete its keys`,
  );
}

export interface Packed {
  readonly json: Json;
  readonly bytes: number;
}

/** The value as JSON, and its size. It leaves room for the job around it. */
export function pack(value: unknown, root: string): Packed {
  const json = toJson(value, root);
  const bytes = sizeOf(json);
  if (bytes > MAX_DATA_BYTES) throw new SendError(tooLarge(`With its job, ${root}`, bytes + ENVELOPE_BYTES));
  return { json, bytes };
}

export function readWork(data: unknown): Work {
  const { treadle: version, args, timeout, items } = (data ?? {}) as Record<string, Json | undefined>;
  if (typeof version === 'number' && version > VERSION) {
    throw new ThreadError(
      `The job has format ${version}, and this machine reads up to ${VERSION}. Upgrade treadle here`,
    );
  }
  try {
    if (version !== VERSION) throw new TypeError('it names no format');
    const bytes = sizeOf(data);
    if (bytes > MAX_BYTES) throw new SendError(tooLarge('The job', bytes));
    if (Array.isArray(items)) return { items: items.map(fromJson) };
    const list = fromJson(args ?? null);
    if (!Array.isArray(list)) throw new TypeError('it has no list of args or items');
    if (timeout !== undefined && !(typeof timeout === 'number' && timeout >= 0))
      throw new TypeError('its timeout is no duration');
    return { args: list, timeout };
  } catch (error) {
    if (error instanceof SendError) throw error;
    throw new ThreadError(`The job is malformed: ${(error as Error).message}. Add jobs with a ClusterExecutor`);
  }
}

/** What was thrown, as JSON. If it is no data, the `SendError` takes its place. */
export function packError(error: unknown): Json {
  try {
    return pack(error, 'what was thrown').json;
  } catch (refusal) {
    return toJson(refusal, 'error');
  }
}

/** A failed job's reason: a line for people, then the error as JSON, or `IN_LOG`. */
export function reasonFor(error: unknown, json: string): string {
  const summary =
    error instanceof Error ? `${error.name}: ${error.message}` : 'The task threw a value that is no error';
  return `${summary.slice(0, 200)}\n${json}`;
}

/** The JSON in a reason. BullMQ's own reasons, as for a job that stalled too often, have none. */
function jsonInReason(reason: string): string {
  const end = reason.lastIndexOf('\n');
  if (end >= 0) return reason.slice(end + 1);
  return JSON.stringify(packError(new ThreadDiedError(`BullMQ failed the job: ${reason}`)));
}

/** How a job has ended: with the JSON of its return value, or with that of its error. Either may be `IN_LOG`. */
export interface Ending {
  readonly hasFailed: boolean;
  readonly json: string;
}

export function completedWith(json: string): Ending {
  return { hasFailed: false, json: json === JSON.stringify(IN_LOG) ? IN_LOG : json };
}

export function failedWith(reason: string): Ending {
  return { hasFailed: true, json: jsonInReason(reason) };
}

/** The outcome of a job that has completed. For one that has failed, it throws the job's error. */
export function readEnding({ hasFailed, json }: Ending): Outcome {
  let error: unknown;
  try {
    const content = JSON.parse(json) as Json & Outcome;
    if (hasFailed) error = fromJson(content);
    else if (content.treadle === VERSION && Array.isArray(content.values)) return content;
    else throw new TypeError('Not an outcome');
  } catch (cause) {
    const message = `The job ended with ${String(json).slice(0, 100)}, which is no outcome of treadle's. Let only serve() work on this queue`;
    throw new ThreadError(message, { cause });
  }
  throw error;
}
