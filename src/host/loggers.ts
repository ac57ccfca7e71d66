/** Flushes pino's destinations when a thread ends. pino does that in an `exit` listener, but only on the main thread. */
import { errorMonitor } from 'node:events';
import { type Destination, isWriting, unwrittenBytes, watchDestinations } from '../core/internals/pino.js';
import { noteExitWork } from '../core/process/exit-work.js';
import { disownFile, ownFile } from './owned-files.js';

const known = new Set<WeakRef<Destination>>();
const collected = new FinalizationRegistry<WeakRef<Destination>>((reference) => known.delete(reference));

function followFile(destination: Destination): void {
  const own = (): void => {
    if (destination.file && destination.fd > 2) ownFile(destination, destination.fd);
  };
  if (!destination.destroyed) own();
  destination.on('ready', own);
  destination.on('close', () => disownFile(destination));
}

export function watchForLoggers(): void {
  watchDestinations((destination) => {
    const reference = new WeakRef(destination);
    known.add(reference);
    collected.register(destination, reference);
    noteExitWork();
    // Its constructor is about to set `file`, and may say that it is ready before it returns.
    process.nextTick(followFile, destination);
  });
}

export function hasLoggers(): boolean {
  return known.size > 0;
}

function openDestinations(): Destination[] {
  return [...known].flatMap((reference) => reference.deref() ?? []).filter(({ destroyed }) => !destroyed);
}

/** Waits only for the bytes that are there now: a timer that goes on logging must not keep its thread from ending. */
function waitForDestination(destination: Destination): Promise<void> {
  let bytesLeft = unwrittenBytes(destination);
  return new Promise((resolve) => {
    const resolveIfIdle = (): void => {
      if (destination.destroyed || !isWriting(destination)) resolve();
    };
    for (const event of ['ready', 'drain', 'close', errorMonitor]) destination.on(event, resolveIfIdle);
    destination.on('write', (bytes: number) => {
      bytesLeft -= bytes;
      if (bytesLeft <= 0) resolve();
    });
    resolveIfIdle();
  });
}

/** Waits for the writes that are under way, which a flush would overtake. */
export function waitForLoggers(): Promise<unknown> {
  return Promise.all(openDestinations().map(waitForDestination));
}

export function flushLoggers(): void {
  for (const destination of openDestinations()) {
    if (unwrittenBytes(destination) > 0) destination.flushSync();
  }
}
