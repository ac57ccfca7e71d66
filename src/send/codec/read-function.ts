/** Rebuilds functions and classes. `write-function.ts` is its mirror. */
import { type Closure, codeAt, codeFrom, type Compiled } from '../closure/code.js';
import { classNumbered, closureOf, register } from '../closure/identity.js';
import { setPlan } from '../closure/plan.js';
import { noteCapture } from '../closure/read-only.js';
import { readHooks } from './custom.js';
import type { Source } from './source.js';
import { CodeFlag } from './write-function.js';

const FEW = 32;

function define(code: Compiled, closure: Closure): Function {
  const fn = closure[0]();
  setPlan(fn, { how: 'value', stored: code.stored, code, read: closure[2] });
  return fn;
}

export function readCode(source: Source, flags: number): Function {
  const address = source.word();
  const code = address === 0 ? codeFrom(source.string()) : codeAt(address);
  const { names, eager } = code;
  const place = source.objects.push(undefined) - 1;
  // Two functions with one text stay two, as keys of a Map must.
  if (flags === 0 && names.length === 0 && place < FEW && !(code.constant && source.objects.includes(code.constant))) {
    source.word();
    return (source.objects[place] = code.constant ??= define(code, code.newClosure()));
  }

  // A class that is here already only takes the new values. One that was written here keeps its own.
  const number = flags & CodeFlag.IsClass ? source.double() : undefined;
  const known = number === undefined ? undefined : classNumbered(number);
  const closure = known ? closureOf(known) : code.newClosure();
  const bind = (from: number, to: number): void => {
    for (let i = from; i < to; i++) {
      const value = source.capturedValue(names[i]);
      noteCapture(names[i], value, code.suspects.includes(names[i]), code.path);
      closure?.[1](i, value);
    }
  };
  source.undefinedClasses++;
  bind(0, eager);
  source.undefinedClasses--;
  const fn = (source.objects[place] = known ?? define(code, closure!));
  if (number !== undefined && !known) register(fn, number, closure);

  const readRest = (): void => {
    bind(eager, names.length);
    if (!(flags & CodeFlag.HasFields)) return;
    source.captured(fn.name, () => {
      source.fields(closure ? fn : {}, code.keepsNotes);
      if (number === undefined) return;
      source.fields(closure ? (fn.prototype as object) : {});
      const parent = source.value() as Function | undefined;
      if (parent && !known)
        Object.setPrototypeOf(Object.setPrototypeOf(fn, parent).prototype, parent.prototype as object);
    });
    if (flags & CodeFlag.HasHooks) readHooks(source, fn);
  };
  if (source.word()) source.postponed.push(readRest);
  else readRest();
  if (eager > 0 && source.undefinedClasses === 0) while (source.postponed.length > 0) source.postponed.shift()!();
  return fn;
}

export function readBound(source: Source): Function {
  // Its parts may lead back to it, so a function that forwards to it takes its number until it exists.
  const place = source.objects.push((...args: unknown[]): unknown => bound(...args)) - 1;
  const target = source.value() as Function;
  const self = source.capturedValue('this');
  const args = source.capturedValue('bound arguments') as unknown[];
  noteCapture('this', self, false);
  for (const arg of args) noteCapture('bound arguments', arg, false);
  const bound = target.bind(self, ...args) as (...args: unknown[]) => unknown;
  return (source.objects[place] = bound);
}
