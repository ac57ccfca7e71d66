/** Recording a timeline, and writing it as a Chrome trace. */
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { wrongType } from '../core/base/checks.js';
import { processClock } from '../core/base/deadline.js';
import { ThreadError } from '../core/base/errors.js';
import { printError } from '../core/process/output.js';
import { enumerate } from '../thread/current.js';
import { hasOverflowed, type Mark, MAX_MARKS, stopRecording, takeMarks, tryStartRecording } from './marks.js';

/** A timeline that is being recorded. */
export interface Timeline extends Disposable {
  /** Ends the recording and writes the file. */
  stop(): void;
}

function toTraceEvents(marks: Mark[], names: Map<number, string>, start: number, end: number): object[] {
  const { pid } = process;
  const micro = (ms: number): number => Math.round(ms * 1e6) / 1e3;
  const ends = new Map(marks.filter(({ category }) => !category).map(({ span, time }) => [span, time]));
  const spans = marks.flatMap(({ span, time, ident: tid, thread, category: cat, name }): object[] => {
    names.set(tid, thread);
    if (!cat || time < start) return [];
    const ts = micro(time - start);
    const until = micro((ends.get(span) ?? end) - start);
    if (cat !== 'async wait') return [{ name, cat, ph: 'X', pid, tid, ts, dur: Math.round((until - ts) * 1e3) / 1e3 }];
    // Async waits overlap, which slices of one track must not.
    const edge = (ph: 'b' | 'e', at: number): object => ({ name, cat, ph, id: String(span), pid, tid, ts: at });
    return [edge('b', ts), edge('e', until)];
  });
  const tracks = [...names].map(([tid, name]) => ({ name: 'thread_name', ph: 'M', pid, tid, args: { name } }));
  return [...tracks, ...spans];
}

/**
 * Records the threads, tasks and waits of the whole process, and writes them to `path` as Chrome trace JSON when it
 * is stopped, or at exit. Open the file in Perfetto or `chrome://tracing`.
 */
export function recordTimeline(path: string | URL): Timeline {
  if (typeof path !== 'string' && !(path instanceof URL)) throw wrongType('path', 'a string or a URL', path);
  if (!tryStartRecording()) {
    throw new ThreadError('A timeline is being recorded already. Stop that one first');
  }
  let file: number | undefined;
  try {
    file = openSync(path, 'w');
  } catch (error) {
    stopRecording();
    throw error;
  }
  const start = processClock();
  const names = new Map(enumerate().map(({ ident, name }) => [ident!, name]));
  const stop = (): void => {
    if (file === undefined) return;
    const fd = file;
    file = undefined;
    process.off('exit', stop);
    const marks = takeMarks();
    if (hasOverflowed()) printError(`The timeline holds only its first ${MAX_MARKS} events`);
    stopRecording();
    try {
      const traceEvents = toTraceEvents(marks, names, start, processClock());
      writeFileSync(fd, JSON.stringify({ traceEvents, displayTimeUnit: 'ms' }));
    } finally {
      closeSync(fd);
    }
  };
  process.on('exit', stop);
  return { stop, [Symbol.dispose]: stop };
}
