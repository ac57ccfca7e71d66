/** Which objects of this thread are constants, and so travel as a reference. `send/constant.ts` makes them. */

/** What travels in place of a constant, or of a part of one. */
export interface ConstantPart {
  /** The references that a thread must import before it can decode the constant. */
  readonly imports: readonly number[];
}

export const CONSTANT_CODEC = 'constant';

let parts: WeakMap<object, ConstantPart> | undefined;

export function markConstant(object: object, part: ConstantPart): void {
  parts ??= new WeakMap();
  parts.set(object, part);
}

export function constantPart(object: object): ConstantPart | undefined {
  return parts?.get(object);
}

let latestCode = 0;

/** Notes the address of the function that leads a message. The constants that follow it are for that function. */
export function noteCode(address: number): void {
  latestCode = address;
}

export function codeBeingRead(): number {
  return latestCode;
}
