/**
 * Flushes pino's destinations when a thread ends. pino does that in an `exit` listener, but adds it only on the main
 * thread. A destination (a `SonicBoom`) shows as its constructor sets a field that no other emitter has.
 */
import { errorMonitor, EventEmitter } from 'node:events';
import { noteExitWork } from '../core/process/exit-work.js';
import { disownFile, ownFile } from './owned-files.js';

interface Destination extends EventEmitter {
  readonly fd: number;
  /** Its path, if it opened the descriptor itself. */
  readonly file: string | null;
  readonly destroyed: boolean;
  readonly _writing: boolean;
  readonly _len: number;
  flushSync(): void;
}

const MARK = '_asyncDrainScheduled';

const known = new Set<WeakRef<Destination>>();
const collected = new FinalizationRegistry<WeakRef<Destination>>((reference) => known.delete(reference));

function followFile(destination: Destination): void {
  const own = (): void => void (destination.file && destination.fd > 2 && ownFile(destination, destination.fd));
  if (!destination.destroyed) own();
  destination.on('ready', own).on('close', () => disownFile(destination));
}

export function watchForLoggers(): void {
  Object.defineProperty(EventEmitter.prototype, MARK, {
    configurable: true,
    set(this: Destination, value: unknown) {
      Object.defineProperty(this, MARK, { value, writable: true, enumerable: true, configurable: true });
      const reference = new WeakRef(this);
      known.add(reference);
      collected.register(this, reference);
      noteExitWork();
      // Its constructor is about to set `file`, and may say that it is ready before it returns.
      process.nextTick(followFile, this);
    },
  });
}

export function hasLoggers(): boolean {
  return known.size > 0;
}

function openDestinations(): Destination[] {
  return [...known].flatMap((reference) => reference.deref() ?? []).filter(({ destroyed }) => !destroyed);
}

/** It waits only for what is there now: a timer that goes on logging must not keep its thread from ending. */
function atRest(destination: Destination): Promise<void> {
  let left = destination._len;
  return new Promise((resolve) => {
    const look = (): void => void (destination._writing && !destination.destroyed ? undefined : resolve());
    for (const event of ['ready', 'drain', 'close', errorMonitor]) destination.on(event, look);
    destination.on('write', (bytes: number) => (left -= bytes) <= 0 && resolve());
    look();
  });
}

/** Waits for the writes that are under way, which a flush would overtake. */
export function loggersAtRest(): Promise<unknown> {
  return Promise.all(openDestinations().map(atRest));
}

export function flushLoggers(): void {
  for (const destination of openDestinations()) if (destination._len > 0) destination.flushSync();
}
