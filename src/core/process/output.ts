/**
 * Writing straight to stdout and stderr. A worker's own streams go through its parent, which may be blocked.
 *
 * Each descriptor has a lane, whose latch keeps writes whole and in order. What a full pipe does not take goes to the
 * supervisor under a ticket, and so does all that follows until the supervisor has caught up. So the order never
 * depends on the event loop of the thread that wrote.
 */
import { writeSync } from 'node:fs';
import { constants } from 'node:os';
import { latched } from '../memory/latch.js';
import { mem, ROOT_SLOT, SUPERVISOR_SLOT } from '../memory/memory.js';
import { mySlot, park, unparkCount } from '../memory/thread-table.js';
import { client } from './link.js';
import { windowsConsole } from './windows-console.js';
import { Process } from './words.js';

export const enum Lane {
  Latch,
  IsPipe,
  /** The last ticket given out, and the last whose bytes have left. */
  Posted,
  Written,
  /** Counts the supervisor's writes that failed. */
  Failures,
  /** A bit for each descriptor on which Node.js still has output from before the first thread. The supervisor waits. */
  Holds,
  Words = 8,
}

export type OutputService = {
  write(lane: number, ticket: number, data: Uint8Array, slot: number): void;
};

/** Bytes that the supervisor is to write. */
export interface Queued {
  readonly lane: number;
  readonly ticket: number;
  readonly failures: number;
}

const supervisor = client<OutputService>();
let post: OutputService['write'] = (...args) => supervisor.post('write', args, [args[2].buffer as ArrayBuffer]);

/** For the supervisor, which cannot send itself requests. */
export function queueOutputWith(write: OutputService['write']): void {
  post = write;
}

export function laneOf(fd: number): number {
  return Process.Lanes + (fd === 2 && !mem[Process.IsOnePipe] ? Lane.Words : 0);
}

export function brokenPipe(): NodeJS.ErrnoException {
  return Object.assign(new Error('write EPIPE'), { errno: -constants.errno.EPIPE, code: 'EPIPE', syscall: 'write' });
}

/** Returns how many bytes are dealt with: all of them, unless it is a pipe that is full. */
function writeNow(fd: number, data: Uint8Array, isPipe: boolean): number {
  const terminal = windowsConsole(fd);
  if (terminal) return (terminal.write(data), data.length);
  for (let offset = 0, pause = 0.05; offset < data.length;) {
    try {
      offset += writeSync(fd, data, offset);
      pause = 0.05;
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'EBADF') break;
      if (code === 'EPIPE' || code === 'EOF' || code === 'ECONNRESET') throw brokenPipe();
      if (code !== 'EAGAIN' && code !== 'EINTR') throw error;
      if (isPipe) return offset;
      // Another process has made a terminal non-blocking, and Node.js has no way to wait for room in it.
      park(unparkCount(), pause);
      pause = Math.min(pause * 2, 10);
    }
  }
  return data.length;
}

function isBehind(lane: number): boolean {
  const isIdle = Atomics.load(mem, lane + Lane.Posted) === Atomics.load(mem, lane + Lane.Written);
  return !isIdle || Atomics.load(mem, lane + Lane.Holds) !== 0;
}

/** Gives the bytes their place in the output, and does not wait for a full pipe. Throws `EPIPE` for a closed one. */
export function beginWrite(fd: number, data: Uint8Array): Queued | undefined {
  const lane = laneOf(fd);
  const write = (): Queued | undefined => {
    const failures = Atomics.load(mem, lane + Lane.Failures);
    const mustQueue = isBehind(lane);
    const taken = mustQueue ? 0 : writeNow(fd, data, mem[lane + Lane.IsPipe] !== 0);
    if (!mustQueue && taken === data.length) return undefined;
    const ticket = (Atomics.add(mem, lane + Lane.Posted, 1) + 1) | 0;
    post(lane, ticket, new Uint8Array(data.subarray(taken)), mySlot);
    return { lane, ticket, failures };
  };
  return mySlot === SUPERVISOR_SLOT ? write() : latched(mem, lane + Lane.Latch, write);
}

export function isWritten({ lane, ticket }: Queued): boolean {
  return ((Atomics.load(mem, lane + Lane.Written) - ticket) | 0) >= 0;
}

export function hasFailed({ lane, failures }: Queued): boolean {
  return Atomics.load(mem, lane + Lane.Failures) !== failures;
}

/** Blocks until the bytes have left, unless they wait for the main thread, which may be waiting for this one. */
export function writeFully(fd: number, data: Uint8Array): void {
  const queued = beginWrite(fd, data);
  if (queued === undefined || Atomics.load(mem, queued.lane + Lane.Holds) !== 0) return;
  for (let unparks = unparkCount(); !isWritten(queued); unparks = unparkCount()) park(unparks, Infinity);
  if (hasFailed(queued)) throw brokenPipe();
}

/** Whether this thread's event loop has turned for the last time. */
export function isExiting(): boolean {
  return (process as { _exiting?: boolean })._exiting === true;
}

/** Never throws: its callers are dealing with a failure already, which the exit code still shows. */
export function printError(text: string): void {
  const mayWait = mySlot === ROOT_SLOT ? isExiting() : mySlot !== SUPERVISOR_SLOT;
  try {
    (mayWait ? writeFully : beginWrite)(2, Buffer.from(`${text}\n`));
  } catch {
    // There is nowhere else to say it.
  }
}
