/** Finds on a class what its computed keys came to. */
import { Refusal } from '../common/refusal.js';
import type { FunctionText } from '../program/text/function-text.js';
import type { Use } from '../program/text/uses.js';
import type { Insides } from '../program/engine/inspector.js';
import { isReassigned, variableAt } from '../program/text/variables.js';
import { sourceOf } from '../common/source.js';

/** For a member that a later one has replaced. That one is in the text, or travels as an added member. */
const REPLACED = Symbol.for('treadle.replacedMember');

const SET_IN_CONSTRUCTOR =
  'Keep the key in a constant, and set the field in the constructor, as in `this[KEY] = value`';

function hasText(holder: object, key: PropertyKey, text: string): boolean {
  const { value, get, set } = Object.getOwnPropertyDescriptor(holder, key)!;
  return [value, get, set].some((member) => typeof member === 'function' && sourceOf(member) === text);
}

/** The key that `use` stands for. `uses` are all of the class's, since methods with one text can only be told apart by their order. */
export function computedKey(type: Function, use: Use, uses: Iterable<Use>): PropertyKey {
  const { isStatic, method, otherFields } = use.key!;
  if (otherFields) {
    const all = Reflect.ownKeys(Reflect.construct(type, []) as object);
    const keys = all.filter((key) => !otherFields.includes(key as string));
    const fields = [...uses].filter(({ key }) => key?.otherFields);
    if (fields.length === 1) return keys[0] ?? all[0];
    // An instance lists numbers, strings and symbols apart, so only those of one sort show in which order they came.
    const isInOrder = keys.every((key) => typeof key === typeof keys[0] && !/^\d+$/.test(String(key)));
    if (isInOrder && keys.length === fields.length) return keys[fields.indexOf(use)];
    throw new Refusal('the keys of its computed fields cannot be told apart', SET_IN_CONSTRUCTOR);
  }
  const holder = isStatic ? type : (type.prototype as object);
  const twins = [...uses].filter(({ key }) => key?.method === method && key!.isStatic === isStatic);
  return Reflect.ownKeys(holder).filter((key) => hasText(holder, key, method!))[twins.indexOf(use)] ?? REPLACED;
}

/** Whether the variable may have been assigned since the class was made. */
function mayHaveChanged(name: string, { script, line, column }: NonNullable<Insides['place']>): boolean {
  if (script.isLarge) return false;
  const offset = script.offsetOf(line, column);
  const variable = variableAt(script, offset, name);
  if (!variable || !isReassigned(variable)) return false;
  const { references, scope } = variable;
  const isMadeOnce = references.some(({ from }) => from.type === 'class' && from.upper === scope);
  const mayComeLater = references.some(
    (ref) => ref.isWrite() && (ref.identifier.range![0] > offset || ref.from.variableScope !== scope.variableScope),
  );
  return mayComeLater || !isMadeOnce;
}

/** Refuses a key that the thread would evaluate again, from a variable that V8 has not kept or that may have changed. */
export function checkKeyVariables({ uses }: FunctionText, captured: readonly string[], { place }: Insides): void {
  for (const [name, { isInKey }] of uses) {
    if (!isInKey || (captured.includes(name) ? !mayHaveChanged(name, place!) : name in globalThis)) continue;
    throw new Refusal(
      `the key of a computed field comes from \`${name}\`, and what that was when the class was made cannot be read`,
      SET_IN_CONSTRUCTOR,
    );
  }
}
