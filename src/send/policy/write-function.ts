/** Writes functions and classes. `read-function.ts` is its mirror. */
import { types } from 'node:util';
import { addedMethods, addedStatics } from '../closure/added-members.js';
import { numberOf, timeOfCaptures } from '../closure/identity.js';
import { OwnImports, ownImports, withImports } from '../closure/own-imports.js';
import type { ByValue } from '../closure/by-value.js';
import { planFor } from '../closure/plan.js';
import { chainOf, classOf } from '../codec/kinds.js';
import type { Sink } from '../codec/sink.js';
import { Tag } from '../codec/wire.js';
import { EXPORT_IT, Refusal } from '../common/refusal.js';
import { hooksFor } from '../common/sendables.js';
import { isNative } from '../common/source.js';
import type { Insides } from '../program/engine/inspector.js';
import { originOf } from '../program/modules/site.js';
import { SUPER } from '../program/text/function-text.js';
import { noteSent } from '../warnings/hook.js';
import { leftBehind, writeAbsent } from './absent.js';
import { tryWriteKnown, writeReference, writeSite } from './by-name.js';
import { Naming, writeNames } from './counterparts.js';
import { writeHooks } from './custom.js';
import { CodeFlag, Form, writeForm } from './forms.js';
import { writeUsed } from './members.js';
import { writeAt } from './paths.js';
import { choose, exactCopyOf, guideOf, isLenient, type Way } from './ways.js';

/** Runs `write`, whose values arrive read-only. */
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
  const isObject = typeof value === 'object' && value !== null;
  if (!isObject && typeof value !== 'function' && typeof value !== 'symbol') {
    const exported = plan.imported?.[index];
    if (exported) writeNames(sink, exported, Naming.Excerpt);
    return sink.value(value);
  }
  // A function that arrived here holds the modules themselves, where its sender's read gave stand-ins.
  if (isObject && tryWriteKnown(sink, value)) return;
  const { names } = plan.code;
  const name = names[index];
  const reads = plan.reads?.[index];
  const captured = originOf(value as object) ?? value;
  writeCaptured(sink, name === SUPER ? ' → extends' : ` → ${name}`, () => {
    if (reads && (!reads.isWhole || isLenient(sink))) writeUsed(sink, captured, [reads], name, { names, values });
    else writeAt(sink, name, captured);
  });
}

/** Writes a class's variable, or leaves it behind: a method that is never called must not keep its instance back. */
function writeOptionalVariable(sink: Sink, plan: ByValue, values: readonly unknown[], index: number): void {
  const value = values[index];
  const copy: Way = (out) => writeVariable(out, plan, values, index);
  const leave: Way = (out, refusal) => {
    const message = leftBehind(plan.code.names[index], refusal!, 'a method');
    writeAbsent(out, { message, isObject: typeof value === 'object' });
  };
  choose(sink, Object(value) === value ? [copy, leave] : [copy]);
}

function readVariables(fn: Function, plan: ByValue): unknown[] {
  return ownImports === OwnImports.None ? plan.read() : withImports(fn, plan.code.names, plan.read());
}

/** The class of a function that is an instance of a subclass of `Function`, or was given the prototype of one. */
function subclassOf(fn: Function): Function | undefined {
  const prototype = Object.getPrototypeOf(fn) as object | null;
  if (prototype === Function.prototype || typeof prototype !== 'object' || prototype === null) return undefined;
  const type = classOf(prototype);
  return type && !isNative(type) ? type : undefined;
}

function writeCode(sink: Sink, fn: Function, plan: ByValue, subclass: Function | undefined): void {
  const { names, eager, shape } = plan.code;
  if (typeof plan.stored === 'number') noteSent(plan.stored, fn);
  const values = sink.detour ? guideOf(sink).once(fn, plan, () => readVariables(fn, plan)) : readVariables(fn, plan);
  const hasPrototype = Object.hasOwn(fn, 'prototype') && !types.isGeneratorFunction(fn);
  const members = hasPrototype ? addedMethods(fn, shape) : [];
  const isClass = shape === 'class' || (hasPrototype && (members.length > 0 || /^[A-Z]/.test(fn.name)));
  const statics = isClass ? addedStatics(fn) : Object.keys(fn);
  const hasFields = isClass || statics.length > 0;
  const hooks = isClass ? hooksFor(fn.prototype as object) : undefined;
  let flags = 0;
  if (isClass) flags |= CodeFlag.IsClass;
  if (hasFields) flags |= CodeFlag.HasFields;
  if (hooks) flags |= CodeFlag.HasHooks;
  if (subclass) flags |= CodeFlag.IsSubclassed;
  writeForm(sink, Form.Code, flags);
  const { stored } = plan;
  sink.word(typeof stored === 'number' ? stored : 0);
  if (typeof stored === 'string') sink.string(stored);
  if (isClass) {
    sink.double(numberOf(fn));
    sink.double(timeOfCaptures(fn));
  }

  if (eager > 0) {
    sink.undefinedClasses.push(fn);
    for (let i = 0; i < eager; i++) writeVariable(sink, plan, values, i);
    sink.undefinedClasses.pop();
  }
  const writeRest = (): void => {
    const isForgiven = isLenient(sink) && sink.isCaptured && guideOf(sink).notes.forgivenClasses.has(fn);
    const write = isForgiven ? writeOptionalVariable : writeVariable;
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

/** The way of a method as the member of a class of `self` that it is, if it is one. */
function asMemberOf(self: unknown, method: Function): Way | undefined {
  for (const link of Object(self) === self ? chainOf(self as object) : []) {
    const type = typeof link === 'function' ? link : classOf(link);
    if (type === undefined) continue;
    const key = Reflect.ownKeys(link).find((own) => Object.getOwnPropertyDescriptor(link, own)!.value === method);
    if (key === undefined) continue;
    return (sink) => {
      guideOf(sink).notes.forgivenClasses.add(type);
      writeForm(sink, Form.Method);
      writeCaptured(sink, ' → this', () => sink.type(type));
      sink.word(Number(type === link));
      sink.value(key);
    };
  }
  return undefined;
}

function writeBound(sink: Sink, [target, self, args]: NonNullable<Insides['bound']>): void {
  writeForm(sink, Form.Bound);
  // A method that uses super or a #private name has a meaning only inside its class.
  if (isLenient(sink)) choose(sink, [exactCopyOf(target), asMemberOf(self, target) ?? ((out) => out.value(target))]);
  else sink.value(target);
  writeCaptured(sink, ' → this', () => writeAt(sink, 'this', self));
  writeCaptured(sink, ' → bound arguments', () => sink.value([...args]));
}

export function writeFunction(sink: Sink, fn: Function): void {
  const plan = planFor(fn);
  if (plan.isInner && !isLenient(sink)) throw new Refusal('its package does not export it', EXPORT_IT);
  if (plan.how === 'reference') return writeReference(sink, plan.address, fn);
  if (plan.how === 'handle') return sink.handle(fn, plan.codec);
  if (plan.how === 'site') return writeSite(sink, plan.value);
  if (plan.how === 'promisified') {
    writeForm(sink, Form.Promisified);
    return sink.value(plan.original);
  }
  if (sink.undefinedClasses.includes(fn)) {
    throw new Refusal(
      'its definition depends on itself',
      'Export the class from a module, so that the thread imports it',
    );
  }
  if (sink.tryRepeatUnique(fn)) return;
  if (plan.how === 'value' && plan.sharing) {
    writeNames(sink, plan.sharing.names, Naming.SharingFunction);
    sink.string(plan.sharing.variable);
  }
  const type = subclassOf(fn);
  if (type) sink.tag(Tag.Subclassed);
  if (plan.how === 'value') writeCode(sink, fn, plan, type);
  else writeBound(sink, plan.parts);
  if (type) sink.subclass(type, fn, plan.how === 'bound' ? Object.keys(fn) : []);
}
