/** The ways in which this folder patches a method. A method that is missing or frozen is left as it is. */

type Around = (method: Function, self: never, args: unknown[]) => unknown;

/** Has `around` called in the method's place. The method keeps its name and its other properties. */
export function wrapMethod(owner: object, name: string, around: Around): void {
  const method: unknown = Reflect.get(owner, name);
  if (typeof method === 'function') Reflect.set(owner, name, new Proxy(method, { apply: around as never }));
}

/** Has `listener` called before each call of the method, with its `this`. */
export function beforeCall<T extends object>(owner: T, name: keyof T & string, listener: (self: T) => void): void {
  wrapMethod(owner, name, (method, self, args) => {
    listener(self);
    return Reflect.apply(method, self, args);
  });
}

/** The same for `unref`. Servers call that for each request, so it gets a plain function, which is faster. */
export function beforeUnref<T extends { unref(): unknown }>(prototype: T, listener: (self: T) => void): void {
  const { unref } = prototype;
  prototype.unref = function (this: T): unknown {
    listener(this);
    return unref.call(this);
  };
}

/** Has `listener` called when an heir of `prototype` first sets the field, as its constructor does. */
export function afterFirstSet<T, V>(prototype: object, key: PropertyKey, listener: (self: T, value: V) => void): void {
  Reflect.defineProperty(prototype, key, {
    configurable: true,
    set(this: T, value: V) {
      Object.defineProperty(this, key, { value, writable: true, enumerable: true, configurable: true });
      listener(this, value);
    },
  });
}

/** The symbol under which Node.js keeps `value` in one of its objects. The symbols' names vary between releases. */
export function symbolHolding(object: object, value: unknown): symbol | undefined {
  return Object.getOwnPropertySymbols(object).find((symbol) => Reflect.get(object, symbol) === value);
}
