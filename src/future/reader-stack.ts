/**
 * Adds to the stack of another thread's error the calls that read it here, which are usually those that started the
 * work. To note the stack of every submit instead would cost more than a small task does.
 */
import { types } from 'node:util';

const extended = new WeakSet<Error>();

function isUsers(frame: string): boolean {
  return /^\s+at .*:\d+:\d+\)?$/.test(frame) && !frame.includes(__filename) && !/[ (]node:/.test(frame);
}

export function addReaderStack(error: unknown): void {
  if (!types.isNativeError(error) || extended.has(error) || typeof error.stack !== 'string') return;
  extended.add(error);
  const here: { stack?: unknown } = {};
  Error.captureStackTrace(here, addReaderStack);
  const frames = typeof here.stack === 'string' ? here.stack.split('\n').filter(isUsers) : [];
  if (frames.length > 0) Reflect.set(error, 'stack', [error.stack, '    --- read by ---', ...frames].join('\n'));
}
