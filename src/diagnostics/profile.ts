/** CPU profiles of threads. */
import type { Profiler, Session } from 'node:inspector';
import { offerToInspector } from '../core/internals/globals.js';
import { boot, ROOT_SLOT } from '../core/memory/memory.js';
import { mySlot } from '../core/memory/thread-table.js';
import { askSession, openSession, requireInspector } from '../send/program/engine/session.js';
import { encode } from '../send/message.js';
import { currentThread } from '../thread/current.js';
import { Hook } from '../thread/hooks.js';
import { setProfileMessage, wantsProfile } from '../thread/record.js';
import { forEachRunning } from '../thread/slots.js';
import { evaluateIn } from '../thread/stack.js';
import type { Thread } from '../thread/thread.js';
import { type HookOptions, OwnHook } from './own-hook.js';

/** What a profile hook is told. */
export interface ProfileEvent {
  /** The thread that is ending, in which the hook runs. */
  thread: Thread;
  /** Write it with `JSON.stringify` to a `.cpuprofile` file. */
  profile: Profiler.Profile;
}

/** @internal */
export const profileHook = new OwnHook<(event: ProfileEvent) => void>(Hook.Profile);

const KEY = 'treadle.startProfiler';
let session: Session | undefined;

/**
 * Starts this thread's profiler. Another thread may have it called in the middle of anything, so it touches no shared
 * state.
 */
function startProfiler(): void {
  if (session) return;
  session = openSession();
  askSession(session, 'Profiler.enable');
  askSession(session, 'Profiler.start');
}

/** @internal */
export function offerProfiler(): void {
  offerToInspector(KEY, startProfiler, { mayBeInSandbox: !boot });
}

/** @internal */
export function startProfileIfWanted(record: number): void {
  if (wantsProfile(record) || profileHook.current) startProfiler();
}

/** @internal */
export function finishProfile(record: number): unknown {
  if (!session) return undefined;
  const { profile } = askSession<Profiler.StopReturnType>(session, 'Profiler.stop');
  session.disconnect();
  session = undefined;
  if (wantsProfile(record)) setProfileMessage(record, encode(JSON.stringify(profile), 'profile'));
  return profileHook.current?.({ thread: currentThread(), profile });
}

/** Profiles threads, and sets what is called, in each, with its CPU profile when it ends. Needs the inspector. */
export function setProfile(hook: ((event: ProfileEvent) => void) | undefined, options?: HookOptions): void {
  if (hook) requireInspector('setProfile()');
  profileHook.set(hook, options);
  if (!hook || !options?.allThreads) return;
  startProfiler();
  const slots = [ROOT_SLOT];
  forEachRunning((_, slot) => slots.push(slot));
  evaluateIn(
    slots.filter((slot) => slot !== mySlot),
    `process[Symbol.for('${KEY}')]?.()`,
  );
}

/** The hook that threads get when they start. */
export function getProfile(): ((event: ProfileEvent) => void) | undefined {
  return profileHook.get();
}
