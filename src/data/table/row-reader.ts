/** Making a group's rows as plain objects: by a generated object literal where it can, and otherwise key by key. */
import { BoundedMap, weightOf } from '../../send/common/bounded-map.js';
import type { ColumnReader, ReadValue } from './column-reader.js';

type Literal = (...reads: ReadValue[]) => ReadValue;

/** V8 gives a literal with more keys no fast shape. */
const MOST_IN_LITERAL = 128;

const literals = new BoundedMap<string, Literal>(2 ** 20);
let mayGenerate = true;

/** Undefined where the process allows no code from strings. */
function literalFor(names: readonly string[]): Literal | undefined {
  if (!mayGenerate || names.length > MOST_IN_LITERAL) return undefined;
  // Unless it is computed, this key sets the prototype.
  const keyOf = (name: string): string => (name === '__proto__' ? '["__proto__"]' : JSON.stringify(name));
  const fields = names.map((name, i) => `${keyOf(name)}: read${i}(row)`);
  const body = `return (row) => ({ ${fields.join(', ')} });`;
  try {
    const parameters = names.map((_, i) => `read${i}`);
    return literals.get(body) ?? literals.set(body, new Function(...parameters, body) as Literal, weightOf(body));
  } catch (error) {
    if ((error as Error).name !== 'EvalError') throw error;
    mayGenerate = false;
    return undefined;
  }
}

/** @param bareRows The hidden column, which the rows with no prototype have. */
export function rowReader(
  names: readonly string[],
  readers: readonly ColumnReader[],
  bareRows: ColumnReader,
): ReadValue {
  const columns = readers
    .map((reader, i) => ({ ...reader, name: names[i], isInherited: names[i] in Object.prototype }))
    .filter((column) => !column.isAbsent);
  const isRegular = bareRows.isAbsent && columns.every((column) => column.has === undefined);
  const literal = isRegular ? literalFor(columns.map((column) => column.name)) : undefined;
  if (literal) return literal(...columns.map((column) => column.read));
  return (row) => {
    const object = (bareRows.read(row) ? Object.create(null) : {}) as Record<string, unknown>;
    for (const { name, read, has, isInherited } of columns) {
      if (has?.(row) === false) continue;
      const value = read(row);
      // An assignment could meet a setter or a frozen member of `Object.prototype`.
      if (!isInherited) object[name] = value;
      else Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
    }
    return object;
  };
}
