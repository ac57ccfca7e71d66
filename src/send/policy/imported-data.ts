/**
 * An exported literal is imported if one of its fields cannot be copied. Its plain values go along, so that the receiver
 * can tell whether the sender has changed them.
 */
import { types } from 'node:util';
import type { Sink } from '../codec/sink.js';
import type { Source } from '../codec/source.js';
import { ownValue } from '../common/frozen.js';
import { isObject } from '../program/engine/loaded.js';
import { pathOfUrl } from '../program/engine/on-disk.js';
import { referenceAt } from '../program/modules/references.js';
import { writeReference } from './by-name.js';
import { Form, writeForm } from './forms.js';
import { warnOfImportedData } from './two-states.js';

const MOST_VALUES = 256;
const MOST_STEPS = 3;

/** For each export that this thread has imported, its plain values when it was first received. */
const firstValues = new WeakMap<object, Map<string, unknown>>();

function isLiteral(value: unknown): value is object {
  return isObject(value) && !types.isProxy(value) && Object.getPrototypeOf(value) === Object.prototype;
}

/** The numbers, strings and booleans in a literal and the literals inside it, by their paths. */
function plainValues(literal: object): Map<string, unknown> {
  const values = new Map<string, unknown>();
  const holders = [{ holder: literal, path: '', steps: 1 }];
  for (const { holder, path, steps } of holders) {
    for (const key of Object.keys(holder).slice(0, MOST_VALUES - values.size)) {
      const value = ownValue(holder, key);
      if (/^(number|string|boolean|bigint)$/.test(typeof value)) values.set(`${path}.${key}`, value);
      else if (isLiteral(value) && steps < MOST_STEPS && holders.length < MOST_VALUES)
        holders.push({ holder: value, path: `${path}.${key}`, steps: steps + 1 });
    }
  }
  return values;
}

/** @param field The path to what could not be copied. */
export function writeImportedData(sink: Sink, literal: object, address: number, field: string): void {
  const values = plainValues(literal);
  if (values.size === 0) return writeReference(sink, address);
  writeForm(sink, Form.ImportedData);
  sink.word(address);
  writeReference(sink, address);
  sink.string(field);
  sink.word(values.size);
  for (const [path, value] of values) {
    sink.string(path);
    sink.value(value);
  }
}

export function readImportedData(source: Source): unknown {
  const { module, path: steps } = referenceAt(source.word());
  const own = source.value() as object;
  const field = source.string();
  const now = plainValues(own);
  if (!firstValues.has(own)) firstValues.set(own, now);
  const first = firstValues.get(own)!;
  const name = steps.join('.') || 'exports';
  for (let left = source.word(); left > 0; left--) {
    const path = source.string();
    const value = source.value();
    // What this thread has changed in its own is its own affair.
    if (Object.is(value, now.get(path)) || Object.is(value, first.get(path))) continue;
    warnOfImportedData(pathOfUrl(module!) ?? module!, name + path, `\`${name}${field}\``);
  }
  return own;
}
