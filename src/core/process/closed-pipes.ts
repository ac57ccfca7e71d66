/** How a thread that finds stdout or stderr closed tells the first thread. The two descriptors serve as bits. */
import { mem, ROOT_SLOT } from '../memory/memory.js';
import { unpark } from '../memory/thread-table.js';
import { Process } from './words.js';

/** Reaches the first thread, whether it is blocked or on its event loop. */
export function reportClosedPipe(fd: number): void {
  Atomics.or(mem, Process.ClosedPipes, fd);
  Atomics.notify(mem, Process.ClosedPipes);
  unpark(ROOT_SLOT);
}

/** The descriptors that were reported since the last call. */
export function takeClosedPipes(): number {
  if (Atomics.load(mem, Process.ClosedPipes) === 0) return 0;
  return Atomics.exchange(mem, Process.ClosedPipes, 0);
}

export function untilPipeCloses(): Promise<unknown> {
  return Promise.resolve(Atomics.waitAsync(mem, Process.ClosedPipes, 0).value);
}
