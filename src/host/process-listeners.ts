/** Tells the listeners that threads have added to `process` from those of the library and the preloads. */
import type { EventEmitter } from 'node:events';
import { isStdioExitListener } from '../core/internals/stdio.js';
import { watchProcessEmit } from '../core/internals/subscriptions.js';
import { noteExitWork } from '../core/process/exit-work.js';
import { isSignal } from '../core/process/program.js';
import { checkSignalListener } from './signals.js';

const emitter: EventEmitter = process;
const firstListenersFor = { exit: [] as Function[], beforeExit: [] as Function[] };
let firstListeners: Function[] = [];
let hadCaptureCallback = false;
let mayHaveChanged = false;
/** A module has asked to hear of the exit. It stays loaded, and would not ask again for the next thread. */
let hasServedModule = false;

function allListeners(): Function[] {
  return emitter.eventNames().flatMap((event) => emitter.rawListeners(event));
}

/** Call it when the library and the preloads have added their own listeners. */
export function watchProcessListeners(ownExitListener: Function): void {
  emitter.on('removeListener', () => {
    mayHaveChanged = true;
  });
  emitter.on('newListener', (event: string | symbol) => {
    mayHaveChanged = true;
    if (Object.hasOwn(firstListenersFor, event)) noteExitWork();
    if (isSignal(event)) checkSignalListener(event);
  });
  firstListeners = allListeners();
  firstListenersFor.exit = emitter.rawListeners('exit');
  firstListenersFor.beforeExit = emitter.rawListeners('beforeExit');
  hadCaptureCallback = process.hasUncaughtExceptionCaptureCallback();

  const isPreloads = (listener: Function): boolean => listener !== ownExitListener && !isStdioExitListener(listener);
  if (Object.hasOwn(process, 'emit') || firstListenersFor.exit.some(isPreloads)) noteExitWork();
  watchProcessEmit(() => {
    hasServedModule = true;
    noteExitWork();
  });
}

/** Removes the listeners that threads have added for the event, and returns them. */
export function takeListeners(event: keyof typeof firstListenersFor): Function[] {
  if (!mayHaveChanged) return [];
  const added = emitter.rawListeners(event).filter((listener) => !firstListenersFor[event].includes(listener));
  for (const listener of added) emitter.off(event, listener as () => void);
  if (added.length > 0) hasServedModule = true;
  return added;
}

/** Whether a later thread would find other listeners than the worker's first did. */
export function haveListenersChanged(): boolean {
  if (hasServedModule || process.hasUncaughtExceptionCaptureCallback() !== hadCaptureCallback) return true;
  if (!mayHaveChanged) return false;
  const listeners = allListeners();
  mayHaveChanged =
    listeners.length !== firstListeners.length || listeners.some((listener, i) => listener !== firstListeners[i]);
  return mayHaveChanged;
}
