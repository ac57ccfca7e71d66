/**
 * Tells when a thread has nothing left on an event loop that never empties, because a preload holds it with something
 * that is out of reach. It is a fallback: its async hook slows every promise, and does not see zlib's or crypto's jobs.
 */
import { createHook, executionAsyncResource } from 'node:async_hooks';
import { setImmediate } from '../core/base/deadline.js';
import { hasRequest } from '../core/internals/requests.js';

interface Resource {
  hasRef?(): boolean;
}

export class ThreadResources {
  /** The timers and handles that threads have made, by async id. */
  readonly #open = new Map<number, Resource>();
  #isDraining = false;
  /** The immediate of the latest look. */
  #look: object | undefined;
  #isLookDue = false;

  /** @param isThreadRunning Whether the code that runs now is a thread's. */
  constructor(isThreadRunning: () => boolean) {
    createHook({
      init: (id, _type, _trigger, resource: Resource) => {
        if (typeof resource.hasRef === 'function' && isThreadRunning()) this.#open.set(id, resource);
      },
      after: () => {
        if (executionAsyncResource() !== this.#look) this.#lookSoon();
      },
      destroy: (id) => {
        // A timer that was cleared ends without a callback.
        if (this.#open.get(id)?.hasRef!()) this.#lookSoon();
        this.#open.delete(id);
      },
    }).enable();
  }

  /** While it is set, `beforeExit` is emitted whenever Node.js would emit it but for the preloads. */
  set isDraining(isDraining: boolean) {
    this.#isDraining = isDraining;
    this.#lookSoon();
  }

  #lookSoon(): void {
    if (!this.#isDraining || this.#isLookDue) return;
    this.#isLookDue = true;
    this.#look = setImmediate(() => {
      this.#isLookDue = false;
      if (this.#isDraining && !this.#isBusy()) process.emit('beforeExit', 0);
    });
  }

  #isBusy(): boolean {
    return hasRequest('any') || [...this.#open.values()].some((resource) => resource.hasRef!());
  }
}
