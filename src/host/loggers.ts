/**
 * Flushes pino's destinations when a thread ends. pino does that in an `exit` listener, but adds it only on the main
 * thread. A destination (a `SonicBoom`) shows as its constructor sets a field that no other emitter has.
 */
import { EventEmitter } from 'node:events';
import { closeSync } from 'node:fs';
import { alarm } from '../core/base/deadline.js';
import { noteExitWork } from '../core/process/exit-work.js';

interface Destination extends EventEmitter {
  readonly fd: number;
  /** Its path, if it opened the descriptor itself. */
  readonly file: string | null;
  readonly destroyed: boolean;
  readonly _writing: boolean;
  readonly _ending: boolean;
  readonly _len: number;
  flushSync(): void;
}

const MARK = '_asyncDrainScheduled';
/** A timer that goes on logging must not keep its thread from ending. */
const PATIENCE = 1000;

const known = new Set<WeakRef<Destination>>();
const collected = new FinalizationRegistry<WeakRef<Destination>>((reference) => known.delete(reference));

export function watchForLoggers(): void {
  Object.defineProperty(EventEmitter.prototype, MARK, {
    configurable: true,
    set(this: Destination, value: unknown) {
      Object.defineProperty(this, MARK, { value, writable: true, enumerable: true, configurable: true });
      const reference = new WeakRef(this);
      known.add(reference);
      collected.register(this, reference);
      noteExitWork();
    },
  });
}

export function hasLoggers(): boolean {
  return known.size > 0;
}

function openDestinations(): Destination[] {
  return [...known].flatMap((reference) => reference.deref() ?? []).filter(({ destroyed }) => !destroyed);
}

/** Waits for the writes that are under way, which a flush would overtake. */
export function loggersAtRest(): Promise<void> {
  return new Promise((resolve) => {
    const busy = openDestinations().filter(({ _writing }) => _writing);
    const stopAlarm = alarm(PATIENCE, resolve);
    const look = (): void => {
      if (busy.some(({ _writing, destroyed }) => _writing && !destroyed)) return;
      stopAlarm();
      resolve();
    };
    for (const destination of busy) for (const event of ['ready', 'drain', 'close']) destination.on(event, look);
    look();
  });
}

export function flushLoggers(): void {
  for (const destination of openDestinations()) if (destination._len > 0) destination.flushSync();
}

/** For a worker that exits. Its successor will open the files again. */
export function closeLoggers(): void {
  for (const { fd, file, _writing, _ending } of openDestinations())
    if (file && fd > 2 && !_writing && !_ending) closeSync(fd);
}
