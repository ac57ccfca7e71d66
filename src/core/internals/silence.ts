/** Lets a worker's event loop turn for its child processes alone, with none of the program's code running on it. */
import { AsyncResource, createHook, executionAsyncResource } from 'node:async_hooks';
import type { ChildProcess } from 'node:child_process';
import { setImmediate, setTimeout } from '../base/deadline.js';
import { activeHandles } from './handles.js';

interface Native {
  close?(): void;
  onexit?: Function;
}

/** What Node.js is about to call back. */
interface Resource {
  _onTimeout?: unknown;
  _repeat?: unknown;
  _onImmediate?: unknown;
}

const nothing = (): void => {};

/** @param owner A socket, a server, a watcher or a child process. */
function nativeOf(owner: unknown): Native | undefined {
  return (owner as { _handle?: Native | null } | null | undefined)?._handle ?? undefined;
}

/** The pipes to a child, with that of its messages if it was forked. */
function pipesOf(child: ChildProcess): (Native | undefined)[] {
  const channel = Object.getOwnPropertySymbols(child).find(({ description }) => description === 'kChannelHandle');
  return [...child.stdio.map(nativeOf), channel && (Reflect.get(child, channel) as Native | undefined)];
}

/** Makes the callback of a timer or an immediate do nothing. Returns false for any other resource. */
function tryDisarm(resource: Resource): boolean {
  if ('_onTimeout' in resource) Object.assign(resource, { _onTimeout: nothing, _repeat: null });
  else if ('_onImmediate' in resource) resource._onImmediate = nothing;
  else return false;
  return true;
}

/** Ticks and microtasks only follow another callback, so they need no check of their own. */
function isFollowUp(resource: object): boolean {
  return (
    resource instanceof Promise || resource instanceof AsyncResource || ('callback' in resource && 'args' in resource)
  );
}

export interface Silence {
  /** In milliseconds. */
  readonly timeout: number;
  /** Called once the work of the present turn is over. No other code runs after it. */
  onSilent(): void;
  /** Called when all have exited, on timeout, and in place of any callback that cannot be silenced. */
  end(): never;
}

export function silenceUntilExited(children: readonly ChildProcess[], { timeout, onSilent, end }: Silence): void {
  const running = new Set(children.map(nativeOf));
  if (running.size === 0 || ![...running].every((handle) => handle?.onexit)) end();
  for (const handle of running) {
    handle!.onexit = () => {
      running.delete(handle);
      if (running.size === 0) end();
    };
  }
  // As the worker's exit would, and with no event. A child may wait for the end of its input, or a successor for a port.
  for (const handle of new Set([...children.flatMap(pipesOf), ...(activeHandles() ?? []).map(nativeOf)])) {
    if (!handle?.onexit) handle?.close?.();
  }
  const own = new Set<unknown>([...running, setTimeout(end, timeout)]);
  const before = (): void => {
    const resource = executionAsyncResource();
    if (!own.has(resource) && !isFollowUp(resource) && !tryDisarm(resource)) end();
  };
  createHook({ before }).enable();
  const silencePromises = (): void => {
    // V8 settles some without a callback, as for `Atomics.waitAsync`. This microtask comes before their reactions.
    process.getBuiltinModule('node:v8').promiseHooks.onSettled(() => queueMicrotask(end));
    onSilent();
  };
  // A whole turn of the event loop lies between the two.
  own.add(setImmediate(() => own.add(setImmediate(silencePromises))));
}
