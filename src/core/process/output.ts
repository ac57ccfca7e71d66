/**
 * Writing straight to stdout and stderr. A worker's own streams go through its parent, which may be blocked. Each write
 * takes its place in the descriptor's lane, so the order never depends on the event loop of the thread that wrote.
 */
import { constants } from 'node:os';
import { FULL_TERMINAL_FIRST_PAUSE_MS, FULL_TERMINAL_PAUSE_LIMIT_MS } from '../base/budgets.js';
import { writeDirectly } from '../internals/direct-write.js';
import { isExiting } from '../internals/exit.js';
import { ROOT_SLOT, SUPERVISOR_SLOT } from '../memory/memory.js';
import { mySlot, park, unparkCount } from '../memory/thread-table.js';
import { type Lane, laneOf, STDERR } from './lane.js';
import { client } from './link.js';
import { windowsConsole } from './windows-console.js';

export type OutputService = {
  /** Queues bytes for a lane's descriptor, and unparks the slot once they have left. */
  write(fd: number, serial: number, data: Uint8Array, slot: number): void;
};

/** Bytes that the supervisor is to write. */
export interface Queued {
  readonly lane: Lane;
  readonly serial: number;
  /** The lane's count of failures before them. */
  readonly failures: number;
}

const supervisor = client<OutputService>();

let enqueue: OutputService['write'] = (fd, serial, data, slot) =>
  supervisor.post('write', [fd, serial, data, slot], [data.buffer as ArrayBuffer]);

/** For the supervisor, which cannot send itself requests. */
export function queueOutputWith(write: OutputService['write']): void {
  enqueue = write;
}

export function brokenPipe(): NodeJS.ErrnoException {
  return Object.assign(new Error('write EPIPE'), { errno: -constants.errno.EPIPE, code: 'EPIPE', syscall: 'write' });
}

/** Returns how many bytes are dealt with: all of them, unless it is a pipe that is full. */
function writeNow(fd: number, data: Uint8Array, lane: Lane): number {
  const terminal = windowsConsole(fd);
  if (terminal) {
    terminal.write(data);
    return data.length;
  }
  let offset = 0;
  let pause = FULL_TERMINAL_FIRST_PAUSE_MS;
  while (offset < data.length) {
    try {
      offset += writeDirectly(fd, data, offset);
      pause = FULL_TERMINAL_FIRST_PAUSE_MS;
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'EBADF') break;
      if (code === 'EPIPE' || code === 'EOF' || code === 'ECONNRESET') throw brokenPipe();
      if (code !== 'EAGAIN' && code !== 'EINTR') throw error;
      if (lane.isPipe) return offset;
      // Another process has made a terminal non-blocking, and Node.js has no way to wait for room in it.
      park(unparkCount(), pause);
      pause = Math.min(pause * 2, FULL_TERMINAL_PAUSE_LIMIT_MS);
    }
  }
  return data.length;
}

/** Gives the bytes their place in the output, and does not wait for a full pipe. Throws `EPIPE` for a closed one. */
export function beginWrite(fd: number, data: Uint8Array): Queued | undefined {
  const lane = laneOf(fd);
  const write = (): Queued | undefined => {
    const { failures, isBehind } = lane;
    const taken = isBehind ? 0 : writeNow(fd, data, lane);
    if (!isBehind && taken === data.length) return undefined;
    const serial = lane.nextSerial();
    enqueue(lane.fd, serial, new Uint8Array(data.subarray(taken)), mySlot);
    return { lane, serial, failures };
  };
  return mySlot === SUPERVISOR_SLOT ? write() : lane.latched(write);
}

export function isWritten({ lane, serial }: Queued): boolean {
  return lane.isWritten(serial);
}

export function hasFailed({ lane, failures }: Queued): boolean {
  return lane.failures !== failures;
}

/** Blocks until the bytes have left, unless they wait for the main thread, which may be waiting for this one. */
export function writeFully(fd: number, data: Uint8Array): void {
  const queued = beginWrite(fd, data);
  if (queued === undefined || queued.lane.isHeld) return;
  for (let unparks = unparkCount(); !isWritten(queued); unparks = unparkCount()) park(unparks, Infinity);
  if (hasFailed(queued)) throw brokenPipe();
}

/** Writes a line to stderr. It never throws: its callers are dealing with a failure already, which the exit code shows. */
export function printError(text: string): void {
  const mayBlock = mySlot === ROOT_SLOT ? isExiting() : mySlot !== SUPERVISOR_SLOT;
  const write = mayBlock ? writeFully : beginWrite;
  try {
    write(STDERR, Buffer.from(`${text}\n`));
  } catch {
    // There is nowhere else to say it.
  }
}
