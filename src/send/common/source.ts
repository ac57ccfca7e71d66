/** The text that V8 keeps of a function. */

export function sourceOf(fn: Function): string {
  return Function.prototype.toString.call(fn);
}

export function isNative(fn: Function): boolean {
  return /^function[^(]*\(\) \{ \[native code\] \}$/.test(sourceOf(fn));
}
