/** This thread's table of the classes that `sendable` has given hooks. */

/** A function, or the name of a static method, which travels with its class even if it uses #private names. */
export type Hook = ((value: never) => unknown) | string;

export interface Hooks {
  readonly type: Function;
  readonly encode: Hook;
  readonly decode: Hook;
  /** This thread called `sendable` itself. */
  readonly isOwn: boolean;
}

const byPrototype = new WeakMap<object, Hooks>();

/** How hooks reach the other threads. `send/sendable.ts` fills it in, since that takes messages. */
export const exchange = {
  unpublished: [] as Hooks[],
  publish(): void {},
  /** Takes over what other threads have published for this class. */
  catchUp(_prototype: object): void {},
};

export function setHooks(hooks: Hooks): void {
  const prototype = hooks.type.prototype as object;
  if (hooks.isOwn || !byPrototype.get(prototype)?.isOwn) byPrototype.set(prototype, hooks);
}

export function hooksFor(prototype: object): Hooks | undefined {
  exchange.catchUp(prototype);
  return byPrototype.get(prototype);
}

export function callHook(type: Function, hook: Hook, value: unknown): unknown {
  return Reflect.apply(typeof hook === 'string' ? (Reflect.get(type, hook) as Function) : hook, type, [value]);
}
