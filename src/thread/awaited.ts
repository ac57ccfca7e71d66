/**
 * `TREADLE_AWAIT`. A thread is no promise, so `await thread` goes on at once. That does no harm if the program joins
 * the thread later, so the warning waits until it no longer can: the thread's object is collected, or the process exits.
 */
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { printError } from '../core/process/output.js';
import { warn } from '../core/process/warnings.js';

/** One thread that was awaited, and that nobody has waited for yet. */
export interface BareAwait {
  readonly place: string;
}

const TEXT =
  'This awaits a Thread, which is no promise: it gives the Thread at once, and does not wait for it. ' +
  'Write `await thread.resultAsync()`, or `await thread.joinAsync()`.';
const COMBINATOR = /\.(all|allSettled|any|race) \(<anonymous>\)/;
const LOCATION = /^ +at (?:async )?(?:.*? \()?(.+):(\d+):(\d+)\)?$/m;

const bareAwaits = new Set<BareAwait>();
const collector = new FinalizationRegistry<BareAwait>(report);
/** By file, line and column. */
const isAwaitAt = new Map<string, boolean>();

/** Whether the source has an `await` there. An async function that returns a thread looks for `then` too. */
function showsAwait(path: string, line: number, column: number): boolean {
  const text = readFileSync(path, 'utf8').split('\n')[line - 1] ?? '';
  const before = text.slice(Math.max(0, column - 200), column - 1);
  const after = text.slice(column - 1, column + 200);
  return /\bawait\s+[\w$.]*$/.test(before) || /^((const|let|var)\s[^=;]*=\s*)?await\s+[\w$.]+\s*(;|$)/.test(after);
}

function placeOfAwait(stack: string): string | undefined {
  const frame = LOCATION.exec(stack);
  if (frame === null) return undefined;
  const [, file, line, column] = frame;
  const path = file.startsWith('file:') ? fileURLToPath(file) : file;
  if (/^node:|[/\\](node_modules[/\\]|treadle\.cjs$)/.test(path)) return undefined;
  if (COMBINATOR.test(stack.slice(0, frame.index))) return `${path}:${line}`;
  const key = `${path}:${line}:${column}`;
  if (!isAwaitAt.has(key)) {
    // This answer stays if the file cannot be read.
    isAwaitAt.set(key, false);
    isAwaitAt.set(key, showsAwait(path, Number(line), Number(column)));
  }
  return isAwaitAt.get(key) ? `${path}:${line}` : undefined;
}

/**
 * Notes where the thread is being awaited, if it is.
 * @param getter The running getter of `then`.
 */
export function noteAwait(thread: object, getter: Function): BareAwait | undefined {
  let place: string | undefined;
  try {
    const trace = { stack: '' };
    Error.captureStackTrace(trace, getter);
    place = placeOfAwait(trace.stack);
  } catch {
    // The code has no file, or the program formats stacks in its own way.
  }
  if (place === undefined) return undefined;
  const bareAwait = { place };
  bareAwaits.add(bareAwait);
  if (bareAwaits.size === 1) process.on('exit', reportAwaits);
  collector.register(thread, bareAwait, bareAwait);
  return bareAwait;
}

export function forgetAwait(bareAwait: BareAwait): void {
  collector.unregister(bareAwait);
  if (bareAwaits.delete(bareAwait) && bareAwaits.size === 0) process.off('exit', reportAwaits);
}

function report(bareAwait: BareAwait): void {
  forgetAwait(bareAwait);
  try {
    warn('TREADLE_AWAIT', bareAwait.place, TEXT);
  } catch (error) {
    // Under TREADLE_STRICT. There is no caller to throw it to.
    printError(String(error));
    process.exitCode ||= 1;
  }
}

function reportAwaits(): void {
  bareAwaits.forEach(report);
}
