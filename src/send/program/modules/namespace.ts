/** The object that a compiler wraps around a CommonJS module, when it turns an `import` of it into `require`. */

/** A step of a reference's path that stands for `asNamespace`. */
export const NAMESPACE = '[[namespace]]';

export function asNamespace(exports: unknown): unknown {
  const members = Object(exports) as Record<string, unknown>;
  if (members.__esModule) return exports;
  const namespace = { default: exports };
  // Getters, because reading a member of a built-in module can load another, or print a warning.
  for (const key of Object.keys(members)) {
    if (key !== 'default') Object.defineProperty(namespace, key, { enumerable: true, get: () => members[key] });
  }
  return namespace;
}

/** The `default` of an object that is a module's exports by `isModule`, if the object adds nothing of its own. */
export function wrappedModule(value: object, isModule: (exports: object) => boolean): object | undefined {
  const exports = Object.getOwnPropertyDescriptor(value, 'default')?.value as object;
  if (Object(exports) !== exports || !isModule(exports)) return undefined;
  const isForwarded = ([key, field]: [string, PropertyDescriptor]): boolean =>
    key === 'default' || (key in exports && (!('value' in field) || Object.is(field.value, Reflect.get(exports, key))));
  return Object.entries(Object.getOwnPropertyDescriptors(value)).every(isForwarded) ? exports : undefined;
}
