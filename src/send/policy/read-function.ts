/** Rebuilds functions and classes. `write-function.ts` is its mirror. */
import { currentRun } from '../../core/wait/stop.js';
import { type Closure, codeAt, codeFrom, type Compiled, Step } from '../closure/code.js';
import { classNumbered, closureToUpdate, register } from '../closure/identity.js';
import { setPlan } from '../closure/plan.js';
import { guardMembers, noteCapture } from '../codec/read-only.js';
import { Suspect } from '../codec/received.js';
import { Access, type Source } from '../codec/source.js';
import { noteCode } from '../common/constants.js';
import { isPackageFile } from '../program/engine/packages.js';
import { checkExpectations } from '../program/modules/expectations.js';
import { loadAhead } from '../program/modules/load.js';
import { readHooks } from './custom.js';
import { CodeFlag } from './forms.js';
import { beginWatch } from './sloppy.js';

/** Among so few objects of a message, a search for a function is quick. */
const FEW = 32;

function define(code: Compiled, closure: Closure): Function {
  const fn = closure[Step.Define]();
  setPlan(fn, { how: 'value', stored: code.stored, code, read: closure[Step.Read] });
  return fn;
}

function readVariables(source: Source, code: Compiled, closure: Closure | undefined, from: number, to: number): void {
  for (let i = from; i < to; i++) {
    const name = code.names[i];
    const isSuspect = code.suspects.includes(name);
    // A write that the text shows is made in strict mode, and fails at once.
    const placeOf = isSuspect ? undefined : (): string => `${code.path}:${code.line + 1}`;
    const { mustStayCopy } = source;
    source.mustStayCopy = code.changed?.includes(name) === true;
    const endWatch = beginWatch(source, name, placeOf);
    const value = source.capturedValue(name);
    endWatch?.();
    source.mustStayCopy = mustStayCopy;
    if (!isSuspect) noteCapture(name, value);
    else noteCapture(name, value, isPackageFile(code.path) ? Suspect.Package : Suspect.Program);
    closure?.[Step.Bind](i, value);
  }
}

/** Reads the methods that were added to a class, and the parent of one that was not written with `class`. */
function readPrototype(source: Source, prototype: object): Function | undefined {
  source.fields(prototype, Access.Writable);
  return source.value() as Function | undefined;
}

/** It comes after the message's modules, which may define a global. */
function checkCode(source: Source, code: Compiled): void {
  loadAhead(source.references);
  checkExpectations(code.expects!);
  code.expects = undefined;
}

export function readCode(source: Source, flags: number): Function {
  const address = source.word();
  const code = address === 0 ? codeFrom(source.string()) : codeAt(address);
  const { names, eager } = code;
  if (source.objects.length === 0) noteCode(address);
  if (code.expects) checkCode(source, code);
  const place = source.objects.push(undefined) - 1;
  // Two functions with one text stay two, as keys of a Map must.
  if (flags === 0 && names.length === 0 && place < FEW && !(code.constant && source.objects.includes(code.constant))) {
    source.word();
    code.constant ??= define(code, code.newClosure());
    source.objects[place] = code.constant;
    return code.constant;
  }

  if (names.length > 0) source.announce();
  // A class that is here already only takes the new values. One that was written here has no closure, and keeps its own.
  const number = flags & CodeFlag.IsClass ? source.double() : undefined;
  const known = number === undefined ? undefined : classNumbered(number);
  const time = number === undefined ? 0 : source.double();
  const closure = known ? closureToUpdate(known, time) : code.newClosure();
  source.undefinedClasses++;
  readVariables(source, code, closure, 0, eager);
  source.undefinedClasses--;
  const fn = known ?? define(code, closure!);
  source.objects[place] = fn;
  if (number !== undefined && !known) register(fn, number, { closure: closure!, time });

  const readRest = (): void => {
    readVariables(source, code, closure, eager, names.length);
    if (!(flags & CodeFlag.HasFields)) return;
    source.captured(fn.name, () => {
      source.fields(closure ? fn : {}, code.keepsNotes ? Access.Writable : Access.ReadOnly);
      if (number === undefined && !currentRun()) guardMembers(fn);
      if (number === undefined) return;
      const parent = readPrototype(source, closure ? (fn.prototype as object) : {});
      if (!parent || known) return;
      Object.setPrototypeOf(fn, parent);
      Object.setPrototypeOf(fn.prototype, parent.prototype as object);
    });
    if (flags & CodeFlag.HasHooks) readHooks(source, fn);
  };
  const mustWait = source.word() === 1;
  if (mustWait) source.postponed.push(readRest);
  else readRest();
  if (eager === 0 || source.undefinedClasses > 0) return fn;
  while (source.postponed.length > 0) source.postponed.shift()!();
  return fn;
}

export function readMethod(source: Source): unknown {
  const type = source.value() as Function;
  const isStatic = source.word() === 1;
  return Reflect.get(isStatic ? type : (type.prototype as object), source.value() as PropertyKey);
}

export function readBound(source: Source): Function {
  // Its parts may lead back to it, so a function that forwards to it takes its number until it exists.
  const place = source.objects.push((...args: unknown[]): unknown => bound(...args)) - 1;
  source.announce();
  const target = source.value() as Function;
  const placeOf = (): string => `function ${target.name}`;
  const readPart = (name: string): unknown => {
    const endWatch = beginWatch(source, name, placeOf);
    const value = source.capturedValue(name);
    endWatch?.();
    return value;
  };
  const self = readPart('this');
  const args = readPart('bound arguments') as unknown[];
  noteCapture('this', self);
  for (const arg of args) noteCapture('bound arguments', arg);
  const bound = target.bind(self, ...args) as (...args: unknown[]) => unknown;
  source.objects[place] = bound;
  return bound;
}
