/** Makes sure that a worker that was killed really stops. */
import { isMainThread, MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import { exitAtOnce } from '../internals/exit.js';

let channel: MessageChannel | undefined;

/**
 * Ends this worker if it has been killed. V8's inspector can swallow the kill of `terminate()` or of the process's
 * exit, and the worker would then run on for ever. Node.js hands no message to such a worker, and that gives it away.
 */
export function renewSwallowedKill(): void {
  if (isMainThread) return;
  channel ??= new MessageChannel();
  channel.port1.postMessage('alive');
  if (!receiveMessageOnPort(channel.port2)?.message) exitAtOnce(1);
}
