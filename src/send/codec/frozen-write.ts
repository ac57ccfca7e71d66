/** Finds the captured variable behind V8's error for a write to a frozen object, which names only the property. */
import { types } from 'node:util';
import { isIndex } from './own-fields.js';
import { complaint, CONSTANT_VALUE } from './read-only.js';
import { receivedSoFar, Suspect, type Variable } from './received.js';

const FROZEN_WRITE = /read.only|not extensible|Cannot delete property|Cannot redefine|frozen|Cannot add\/remove/;
const MOST_SEARCHED = 100_000;

/** A test of whether a write to an object could have given this message. */
function targetOf(message: string): (object: object) => boolean {
  const added = /^Cannot (?:add|define) property (.*), object is not extensible/.exec(message)?.[1];
  if (added !== undefined)
    return (object) => !Object.hasOwn(object, added) && (isIndex(added) || !Array.isArray(object));
  const changed = /^Cannot (?:assign to read only|delete) property '(.*?)' of /.exec(message)?.[1];
  if (changed === undefined || changed.startsWith('Symbol(')) return () => true;
  const isArray = message.includes('[object Array]');
  return (object) => Object.hasOwn(object, changed) && Array.isArray(object) === isArray;
}

/** Whether a copy in the variable may be the target. What is not frozen, such as a module, is no copy. */
function mayHold({ values }: Variable, isTarget: (object: object) => boolean): boolean {
  if (values === undefined) return true;
  const reached = new Set(values);
  for (const value of reached) {
    if (Object(value) !== value || types.isProxy(value) || types.isModuleNamespaceObject(value)) continue;
    const object = value as object;
    if (typeof value !== 'function' && Object.isExtensible(object)) continue;
    if (isTarget(object) && (typeof value !== 'function' || Object.keys(value).length > 0)) return true;
    if (reached.size > MOST_SEARCHED) return true;
    for (const field of Object.values(Object.getOwnPropertyDescriptors(object)))
      if (!field.writable) reached.add(field.value);
    if (types.isMap(object) || types.isSet(object))
      object.forEach((item: unknown, key: unknown) => reached.add(item).add(key));
  }
  return false;
}

/** Adds the variable and the remedy to the error, if it is such a one. */
export function explainFrozenWrite(error: unknown): void {
  const received = receivedSoFar();
  // A run that fails is not asked for its lost writes, but what it has changed must still be put right.
  received?.settle();
  if (!received || !(error instanceof TypeError) || Object.isFrozen(error)) return;
  if (!FROZEN_WRITE.test(error.message) || / read-only copy/.test(error.message)) return;
  const isTarget = targetOf(error.message);
  const possible = [...received.variables].filter(([, variable]) => mayHold(variable, isTarget));
  const suspects = possible.filter(([, { suspect }]) => suspect !== Suspect.None);
  const names = (suspects.length > 0 ? suspects : possible).map(([name]) => name);
  if (names.length === 0) return;
  const variables = names.filter((name) => name !== CONSTANT_VALUE);
  const complaints = variables.length > 0 ? [complaint(variables.join('` or `'))] : [];
  if (names.includes(CONSTANT_VALUE)) complaints.push(complaint(CONSTANT_VALUE));
  const message = [error.message, ...complaints].join('. ');
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
}
