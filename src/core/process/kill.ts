/** Makes sure that a worker that was killed really stops. */
import { isMainThread, MessageChannel, receiveMessageOnPort } from 'node:worker_threads';

let probe: MessageChannel | undefined;

/**
 * V8's inspector can swallow the kill that `terminate()` or the process's exit has sent to this worker, which would
 * then run on for ever. Node.js hands no message to such a worker, and that gives it away.
 */
export function renewSwallowedKill(): void {
  if (isMainThread) return;
  (probe ??= new MessageChannel()).port1.postMessage(true);
  if (!receiveMessageOnPort(probe.port2)?.message)
    (process as unknown as { reallyExit(code: number): void }).reallyExit(1);
}
