/** Under `node --watch`, tells the watcher of the files that threads load. Only the main thread has a channel to it. */
import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { hearLoadedFiles } from '../core/internals/watch-mode.js';
import { ROOT_SLOT } from '../core/memory/memory.js';
import { unpark } from '../core/memory/thread-table.js';
import { program } from '../core/process/program.js';
import { sleepListeners } from '../core/wait/block.js';

const CHANNEL = 'treadle:watch';

let reports: BroadcastChannel | undefined;

/** A worker's side. It keeps no channel open, where the other workers' reports would pile up. */
export function reportLoadedFiles(): void {
  if (!program().isWatched) return;
  hearLoadedFiles((report) => {
    const channel = new BroadcastChannel(CHANNEL);
    channel.postMessage(report);
    channel.close();
    unpark(ROOT_SLOT);
  });
}

function tellWatcher(report: unknown): void {
  if (process.connected) process.send!(report);
}

/** Passes on what has come, without a turn of the event loop. */
export function flushLoadedFiles(): void {
  if (reports === undefined) return;
  const port = reports as unknown as MessagePort;
  for (let next = receiveMessageOnPort(port); next; next = receiveMessageOnPort(port)) tellWatcher(next.message);
}

/** The main thread's side. */
export function relayLoadedFiles(): void {
  if (!program().isWatched) return;
  reports = new BroadcastChannel(CHANNEL).unref();
  reports.onmessage = (event) => tellWatcher((event as { data: unknown }).data);
  sleepListeners.add(flushLoadedFiles);
}
