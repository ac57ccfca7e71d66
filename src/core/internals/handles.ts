/** The servers, sockets, ports and watchers of this thread, of which Node.js has no public list. */
import { BuiltinLoads } from './loaded-modules.js';
import { beforeCall, beforeUnref } from './patch.js';
import { probe } from './probe.js';

/** Something that can keep the event loop alive. */
export interface Handle {
  ref?(): unknown;
  unref?(): unknown;
  readonly destroyed?: boolean;
}

const handleLister = probe({
  name: 'process._getActiveHandles',
  find: () => (process as { _getActiveHandles?(): Handle[] })._getActiveHandles?.bind(process),
});

/** The handles that keep the event loop alive. Undefined if Node.js does not tell. */
export function activeHandles(): Handle[] | undefined {
  return handleLister()?.();
}

/** Tells of each server that is about to listen, and of each socket that is about to connect. */
export function watchSockets(listener: (handle: Handle) => void): void {
  const { Server, Socket } = process.getBuiltinModule('node:net');
  beforeCall(Server.prototype, 'listen', listener);
  beforeCall(Socket.prototype, 'connect', listener);
}

const HANDLE_CLASSES = { net: ['Socket', 'Server'], dgram: ['Socket'], child_process: ['ChildProcess'] };
type HandleModule = keyof typeof HANDLE_CLASSES;

/** Tells when a handle may have been unref'd. It patches a module once that is loaded, and so loads none itself. */
export class HandleUnrefs {
  readonly #listener: () => void;
  readonly #loads = new BuiltinLoads();
  readonly #unwatched = new Set(Object.keys(HANDLE_CLASSES) as HandleModule[]);

  constructor(listener: () => void) {
    this.#listener = listener;
  }

  /** Loads and patches the module now. */
  watch(module: HandleModule): void {
    this.#unwatched.delete(module);
    const classes = process.getBuiltinModule(module) as unknown as Record<string, { prototype: { unref(): unknown } }>;
    for (const name of HANDLE_CLASSES[module]) beforeUnref(classes[name].prototype, this.#listener);
  }

  /** Patches the modules that were loaded since the last call. Each counts as an `unref`, since it may have hidden one. */
  catchUp(): void {
    const loaded = this.#loads.takeNew();
    if (loaded?.length === 0) return;
    for (const module of this.#unwatched) {
      // Where Node.js does not tell what it has loaded, that may be any of them.
      if (loaded !== undefined && !loaded.includes(module)) continue;
      this.watch(module);
      this.#listener();
    }
  }
}
