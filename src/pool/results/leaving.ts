/** Generators that can be left at any time. */

/** Assigning would throw under `--frozen-intrinsics`, since the inherited method is read-only there. */
function override(generator: object, name: string, value: (value: never) => unknown): void {
  Object.defineProperty(generator, name, { value, writable: true, configurable: true });
}

/**
 * Makes the generator's `return` and `throw` call `leave`, since one that has not started skips its `finally`.
 * @param leave Must bear being called twice.
 */
export function leavable<T>(generator: Generator<T, void, undefined>, leave: () => void): typeof generator {
  for (const name of ['return', 'throw'] as const) {
    const original = generator[name].bind(generator);
    override(generator, name, (value) => {
      try {
        return original(value);
      } finally {
        leave();
      }
    });
  }
  return generator;
}

/**
 * As `leavable`. An async generator's `return` and `throw` also wait behind a pending `next`, which `interrupt` must
 * end. That is how `Readable.from` and an aborted `pipeline` leave.
 */
export function interruptible<T>(
  generator: AsyncGenerator<T, void, undefined>,
  interrupt: () => void,
  leave: () => Promise<void>,
): typeof generator {
  for (const name of ['return', 'throw'] as const) {
    const original = generator[name].bind(generator);
    override(generator, name, (value) => {
      interrupt();
      return original(value).finally(leave);
    });
  }
  return generator;
}
