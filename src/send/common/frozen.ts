/** `--frozen-intrinsics` turns the members of built-in prototypes into accessors, so that heirs can still assign them. */

const areIntrinsicsFrozen = Object.isFrozen(Object.prototype);

/** The value of an own data member, or of what was one before that. It runs no getter of the program's. */
export function ownValue(object: object, key: PropertyKey): unknown {
  const field = Object.getOwnPropertyDescriptor(object, key);
  const wasData = areIntrinsicsFrozen && field?.get?.name === 'getter' && Object.isFrozen(object);
  return wasData ? field.get!() : field?.value;
}
