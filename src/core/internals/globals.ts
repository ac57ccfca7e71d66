/** What the library leaves on `globalThis` and `process`, for code that cannot import it. */

/** Adds a global that no listing shows, under `Symbol.for(name)`. */
export function defineHiddenGlobal(name: string, value: unknown): void {
  Reflect.defineProperty(globalThis, Symbol.for(name), { value, configurable: true });
}

/** Adds a function to `process`, under `Symbol.for(name)`, which another thread can call through the inspector. */
export function offerToInspector(
  name: string,
  value: () => void,
  { mayBeInSandbox }: { mayBeInSandbox: boolean },
): void {
  // A test runner may have given the library a `process` of its own. The inspector sees the real one.
  const real = mayBeInSandbox ? (process.getBuiltinModule('node:vm').runInThisContext('process') as object) : process;
  Object.defineProperty(real, Symbol.for(name), { value, configurable: true });
}

/** Makes `value` a global while `action` runs, which is how an expression of the inspector can reach it. */
export function withGlobal<T>(name: string, value: unknown, action: () => T): T {
  // A test runner may have given this code a global object of its own, and the inspector sees the real one.
  const global = process.getBuiltinModule('node:vm').runInThisContext('globalThis') as object;
  Reflect.set(global, name, value);
  try {
    return action();
  } finally {
    Reflect.deleteProperty(global, name);
  }
}
