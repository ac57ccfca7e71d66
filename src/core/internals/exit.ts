/** The end of a thread: whether it has begun, and how to force it. */
import { probe } from './probe.js';

let hasSeenExit = false;

/** For the library's own `exit` listener. It stands in for Node's flag from then on. */
export function noteExiting(): void {
  hasSeenExit = true;
}

const exitFlag = probe({
  name: 'process._exiting',
  find: () => ('_exiting' in process ? (process as { _exiting: unknown }) : undefined),
});

/** Whether this thread's event loop has turned for the last time. */
export function isExiting(): boolean {
  const flag = exitFlag();
  return flag === undefined ? hasSeenExit : flag._exiting === true;
}

const reallyExit = probe({
  name: 'process.reallyExit',
  find: () => (process as { reallyExit?(code: number): void }).reallyExit?.bind(process),
});

/** Ends this worker, and runs none of its `exit` listeners. */
export function exitAtOnce(code: number): void {
  const exit = reallyExit();
  if (exit) return exit(code);
  process.removeAllListeners('exit');
  process.exit(code);
}
