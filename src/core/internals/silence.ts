/** Lets a worker's event loop turn for its child processes alone, with none of the program's code running on it. */
import { createHook, executionAsyncResource } from 'node:async_hooks';
import type { ChildProcess } from 'node:child_process';
import type { EventEmitter } from 'node:events';
import { activeHandles } from './handles.js';

interface Native {
  close(): void;
  ref?(): void;
  onexit?: Function;
}

/** A socket, a server, a watcher or a child process. */
type Owner = EventEmitter & { _handle?: Native | null };

/** What Node.js is about to call back. */
interface Resource {
  _onTimeout?: unknown;
  _repeat?: unknown;
  _onImmediate?: unknown;
}

const nothing = (): void => {};

/** Closes it as the worker's exit would: without an event. */
function closeSilently(owner: unknown): void {
  const handle = (owner as Owner | null | undefined)?._handle;
  if (handle && !handle.onexit && typeof handle.close === 'function') handle.close();
}

/** Makes the callback of a timer or an immediate do nothing. Returns false for any other resource. */
function tryDisarm(resource: Resource): boolean {
  if ('_onTimeout' in resource) Object.assign(resource, { _onTimeout: nothing, _repeat: null });
  else if ('_onImmediate' in resource) resource._onImmediate = nothing;
  else return false;
  return true;
}

/** Ticks and promises only follow another callback, so they need no check of their own. */
function isFollowUp(resource: object): boolean {
  return resource instanceof Promise || ('callback' in resource && 'args' in resource);
}

export interface Silence {
  /** A timer that may still fire. */
  readonly timer: object;
  /** Called when all have exited, and in place of any callback that cannot be silenced. It must not return. */
  end(): never;
}

/** Returns false, having done nothing, if Node.js keeps the children's handles elsewhere. */
export function trySilenceUntilExited(children: readonly ChildProcess[], { timer, end }: Silence): boolean {
  const running = new Set(children.map((child) => (child as Owner)._handle));
  if (![...running].every((handle) => typeof handle?.onexit === 'function')) return false;
  for (const handle of running) {
    handle!.onexit = () => {
      running.delete(handle);
      if (running.size === 0) end();
    };
  }
  // A child may be waiting for the end of its input, and a successor for a server's port.
  const pipes = children.flatMap((child) => [...child.stdio, child.channel && { _handle: channelOf(child) }]);
  for (const owner of new Set([...pipes, ...(activeHandles() ?? [])])) closeSilently(owner);
  const before = (): void => {
    const resource = executionAsyncResource();
    const isExpected = resource === timer || running.has(resource as Native) || isFollowUp(resource);
    if (!isExpected && !tryDisarm(resource)) end();
  };
  createHook({ before }).enable();
  return true;
}

/** The pipe of a forked child's messages. */
function channelOf(child: ChildProcess): unknown {
  const key = Object.getOwnPropertySymbols(child).find(({ description }) => description === 'kChannelHandle');
  return key && Reflect.get(child, key);
}
