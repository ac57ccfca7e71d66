/** Writes functions and classes. `read-function.ts` is its mirror. */
import { types } from 'node:util';
import { noteSent } from '../warnings/check-call.js';
import { addedMethods, addedStatics } from '../closure/added-members.js';
import { Members, Named } from '../closure/captures.js';
import { SUPER } from '../program/text/function-text.js';
import { numberOf } from '../closure/identity.js';
import { checkNotLoading } from '../program/modules/load.js';
import { OwnImports, ownImports, withImports } from '../closure/own-imports.js';
import { type ByValue, planFor } from '../closure/plan.js';
import { knownAddress, referenceAt } from '../program/modules/references.js';
import type { Sink } from './sink.js';
import { originOf, SiteValue } from '../program/modules/site.js';
import { EXPORT_IT, Refusal } from '../common/refusal.js';
import { hooksFor } from '../common/sendables.js';
import type { Insides } from '../program/engine/inspector.js';
import { isNative } from '../program/engine/source.js';
import { atPath, forgivenClasses, leftBehind, writeAbsent } from './absent.js';
import { writeHooks } from './custom.js';
import { classOf } from './kinds.js';
import { writeMembers } from './members.js';
import { Extra, Tag } from './wire.js';

export const enum CodeFlag {
  /** It has a number: see `identity.ts`. */
  IsClass = 1,
  HasFields = 2,
  /** Those of `sendable`. */
  HasHooks = 4,
  /** It gets a prototype of its own, so it cannot be the one copy that all messages share. */
  IsSubclassed = 8,
}

export function writeReference(sink: Sink, address: number, fn?: Function): void {
  noteSent(address, fn);
  checkNotLoading(address);
  sink.tag(Tag.Reference);
  sink.word(address);
  if (referenceAt(address).kind === 'import' && !sink.imports.includes(address)) sink.imports.push(address);
}

function writeSite(sink: Sink, { part, path }: SiteValue): void {
  sink.tag(Tag.Site, part);
  sink.string(path);
}

/** Writes the stand-ins that `readCapture` makes. Returns false for any other object. */
export function writeStandIn(sink: Sink, value: object): boolean {
  if (value instanceof Named) writeReference(sink, value.address);
  else if (value instanceof Members) sink.value(value.read());
  else if (value instanceof SiteValue) writeSite(sink, value);
  else return false;
  return true;
}

function writeCaptured(sink: Sink, step: string, write: () => void): void {
  const { isCaptured } = sink;
  sink.isCaptured = true;
  try {
    write();
  } catch (error) {
    throw Refusal.under(step, error);
  }
  sink.isCaptured = isCaptured;
}

function writeVariable(sink: Sink, plan: ByValue, values: readonly unknown[], index: number): void {
  const value = values[index];
  if (typeof value !== 'function' && (typeof value !== 'object' || value === null)) {
    if (typeof value !== 'symbol') return sink.value(value);
  }
  // A function that arrived here holds the modules themselves, where its sender's read gave stand-ins.
  const address = typeof value === 'object' ? knownAddress(value) : undefined;
  if (address !== undefined) return writeReference(sink, address);
  const { names } = plan.code;
  const name = names[index];
  writeCaptured(sink, name === SUPER ? ' → extends' : ` → ${name}`, () =>
    writeMembers(sink, name, originOf(value as object) ?? value, plan.reads?.[index], { names, values }),
  );
}

/** A method that is never called in the thread must not keep its instance from going there. */
function writeVariableOrLeave(sink: Sink, plan: ByValue, values: readonly unknown[], index: number): void {
  const refusal = sink.attempt(() => writeVariable(sink, plan, values, index));
  if (!refusal) return;
  if (refusal.isFinal || typeof values[index] === 'symbol') throw refusal;
  const { message } = leftBehind(plan.code.names[index], refusal, 'a method');
  writeAbsent(sink, { message, isObject: typeof values[index] === 'object' });
}

/** What follows a buffer or a function after `Extra.Subclassed`. */
export function writeSubclass(sink: Sink, type: object, object: object, keys: PropertyKey[]): void {
  if (!sink.tentatively(() => sink.root(type))) sink.value(undefined);
  sink.fields(object, keys);
}

/** The class of a function that is an instance of a subclass of `Function`, or was given the prototype of one. */
function subclassOf(fn: Function): Function | undefined {
  const prototype = Object.getPrototypeOf(fn) as object | null;
  if (prototype === Function.prototype || typeof prototype !== 'object' || prototype === null) return undefined;
  const type = classOf(prototype);
  return type && !isNative(type) ? type : undefined;
}

function writeCode(sink: Sink, fn: Function, plan: ByValue, isSubclassed: boolean): void {
  const { names, eager, shape } = plan.code;
  if (typeof plan.stored === 'number') noteSent(plan.stored, fn);
  const values = ownImports === OwnImports.None ? plan.read() : withImports(fn, names, plan.read());
  const hasPrototype = Object.hasOwn(fn, 'prototype') && !types.isGeneratorFunction(fn);
  const members = hasPrototype ? addedMethods(fn, shape === 'class') : [];
  const isClass = shape === 'class' || (hasPrototype && (members.length > 0 || /^[A-Z]/.test(fn.name)));
  const statics = isClass ? addedStatics(fn) : Object.keys(fn);
  const hasFields = isClass || statics.length > 0;
  const hooks = isClass ? hooksFor(fn.prototype as object) : undefined;
  const flags = (isClass ? CodeFlag.IsClass : 0) | (hasFields ? CodeFlag.HasFields : 0);
  sink.tag(Tag.Code, flags | (hooks ? CodeFlag.HasHooks : 0) | (isSubclassed ? CodeFlag.IsSubclassed : 0));
  const { stored } = plan;
  sink.word(typeof stored === 'number' ? stored : 0);
  if (typeof stored === 'string') sink.string(stored);
  if (isClass) sink.double(numberOf(fn));

  if (eager > 0) {
    sink.undefinedClasses.push(fn);
    for (let i = 0; i < eager; i++) writeVariable(sink, plan, values, i);
    sink.undefinedClasses.pop();
  }
  const writeRest = (): void => {
    const write =
      sink.isFallingBack && sink.isCaptured && forgivenClasses.has(fn) ? writeVariableOrLeave : writeVariable;
    for (let i = eager; i < names.length; i++) write(sink, plan, values, i);
    if (!hasFields) return;
    writeCaptured(sink, '', () => {
      sink.fields(fn, statics);
      if (!isClass) return;
      sink.fields(fn.prototype as object, members);
      const parent = shape === 'class' ? undefined : (Object.getPrototypeOf(fn.prototype) as object | null);
      sink.value(parent === Object.prototype ? undefined : parent?.constructor);
    });
    if (hooks) writeHooks(sink, hooks);
  };
  // The rest may lead back to a class that is still waiting for this one, its base.
  const mustWait =
    sink.undefinedClasses.length > 0 && (isClass || values.some((v) => sink.undefinedClasses.includes(v as Function)));
  sink.word(Number(mustWait));
  if (mustWait) sink.postponed.push(writeRest);
  else writeRest();
  if (eager === 0 || sink.undefinedClasses.length > 0) return;
  while (sink.postponed.length > 0) sink.postponed.shift()!();
}

/** Writes the method as the member of a class of `self` that it is. Returns false if it is none. */
function writeMethod(sink: Sink, method: Function, self: unknown): boolean {
  for (let link = self as object | null; Object(link) === link; link = Object.getPrototypeOf(link) as object | null) {
    if (types.isProxy(link)) break;
    const type = typeof link === 'function' ? link : classOf(link!);
    const key =
      type && Reflect.ownKeys(link!).find((own) => Object.getOwnPropertyDescriptor(link, own)!.value === method);
    if (key === undefined) continue;
    forgivenClasses.add(type!);
    sink.tag(Tag.Extra, Extra.Method);
    writeCaptured(sink, ' → this', () => sink.type(type));
    sink.word(Number(type === link));
    sink.value(key);
    return true;
  }
  return false;
}

function writeBound(sink: Sink, [target, self, args]: NonNullable<Insides['bound']>): void {
  sink.tag(Tag.Bound);
  if (!sink.isFallingBack) sink.value(target);
  // A method that uses super or a #private name has a meaning only inside its class.
  else if (sink.attemptExactly(() => sink.value(target)) && !writeMethod(sink, target, self)) sink.value(target);
  writeCaptured(sink, ' → this', () => atPath('this', self, () => sink.value(self)));
  writeCaptured(sink, ' → bound arguments', () => sink.value([...args]));
}

export function writeFunction(sink: Sink, fn: Function): void {
  const plan = planFor(fn);
  if (plan.isFallback && !sink.isFallingBack) throw new Refusal('its package does not export it', EXPORT_IT);
  if (plan.how === 'reference') return writeReference(sink, plan.address, fn);
  if (plan.how === 'site') return writeSite(sink, plan.value);
  if (plan.how === 'promisified') {
    sink.tag(Tag.Promisified);
    return sink.value(plan.original);
  }
  if (sink.undefinedClasses.includes(fn)) {
    throw new Refusal(
      'its definition depends on itself',
      'Export the class from a module, so that the thread imports it',
    );
  }
  if (sink.repeats(fn, true)) return;
  const type = subclassOf(fn);
  if (type) sink.tag(Tag.Extra, Extra.Subclassed);
  if (plan.how === 'value') writeCode(sink, fn, plan, type !== undefined);
  else writeBound(sink, plan.parts);
  if (type) writeSubclass(sink, type, fn, plan.how === 'bound' ? Object.keys(fn) : []);
}
