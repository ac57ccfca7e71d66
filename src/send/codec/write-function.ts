/** Writes functions and classes. `read-function.ts` is its mirror. */
import { types } from 'node:util';
import { addedMethods, addedStatics } from '../closure/added-members.js';
import { Members, Named } from '../closure/captures.js';
import { SUPER } from '../source/function-text.js';
import { numberOf } from '../closure/identity.js';
import { checkNotLoading } from '../modules/load.js';
import { OwnImports, ownImports, withImports } from '../closure/own-imports.js';
import { type ByValue, planFor } from '../closure/plan.js';
import { knownAddress, referenceAt } from '../modules/references.js';
import { Refusal } from '../common/refusal.js';
import type { Sink } from './sink.js';
import { originOf, SiteValue } from '../modules/site.js';
import { Tag } from './wire.js';

export const enum CodeFlag {
  /** It has a number: see `identity.ts`. */
  IsClass = 1,
  HasFields = 2,
}

export function writeReference(sink: Sink, address: number): void {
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

function writeVariable(sink: Sink, name: string, value: unknown): void {
  if (typeof value !== 'function' && (typeof value !== 'object' || value === null)) {
    if (typeof value !== 'symbol') return sink.value(value);
  }
  // A function that arrived here holds the modules themselves, where its sender's read gave stand-ins.
  const address = typeof value === 'object' ? knownAddress(value) : undefined;
  if (address !== undefined) return writeReference(sink, address);
  writeCaptured(sink, name === SUPER ? ' → extends' : ` → ${name}`, () =>
    sink.value(originOf(value as object) ?? value),
  );
}

function writeCode(sink: Sink, fn: Function, plan: ByValue): void {
  const { names, eager, shape } = plan.code;
  const values = ownImports === OwnImports.None ? plan.read() : withImports(fn, names, plan.read());
  const hasPrototype = Object.hasOwn(fn, 'prototype') && !types.isGeneratorFunction(fn);
  const members = hasPrototype ? addedMethods(fn, shape === 'class') : [];
  const isClass = shape === 'class' || (hasPrototype && (members.length > 0 || /^[A-Z]/.test(fn.name)));
  const statics = isClass ? addedStatics(fn) : Object.keys(fn);
  const hasFields = isClass || statics.length > 0;
  sink.tag(Tag.Code, (isClass ? CodeFlag.IsClass : 0) | (hasFields ? CodeFlag.HasFields : 0));
  const { stored } = plan;
  sink.word(typeof stored === 'number' ? stored : 0);
  if (typeof stored === 'string') sink.string(stored);
  if (isClass) sink.double(numberOf(fn));

  if (eager > 0) {
    sink.undefinedClasses.push(fn);
    for (let i = 0; i < eager; i++) writeVariable(sink, names[i], values[i]);
    sink.undefinedClasses.pop();
  }
  const writeRest = (): void => {
    for (let i = eager; i < names.length; i++) writeVariable(sink, names[i], values[i]);
    if (!hasFields) return;
    writeCaptured(sink, '', () => {
      sink.fields(fn, statics);
      if (!isClass) return;
      sink.fields(fn.prototype as object, members);
      const parent = shape === 'class' ? undefined : (Object.getPrototypeOf(fn.prototype) as object | null);
      sink.value(parent === Object.prototype ? undefined : parent?.constructor);
    });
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

export function writeFunction(sink: Sink, fn: Function): void {
  const plan = planFor(fn);
  if (plan.how === 'reference') return writeReference(sink, plan.address);
  if (plan.how === 'site') return writeSite(sink, plan.value);
  if (plan.how === 'value') {
    if (sink.undefinedClasses.includes(fn)) {
      throw new Refusal(
        'its definition depends on itself',
        'Export the class from a module, so that the thread imports it',
      );
    }
    if (!sink.repeats(fn, true)) writeCode(sink, fn, plan);
  } else if (plan.how === 'promisified') {
    sink.tag(Tag.Promisified);
    sink.value(plan.original);
  } else if (!sink.repeats(fn, true)) {
    sink.tag(Tag.Bound);
    const [target, self, args] = plan.parts;
    sink.value(target);
    writeCaptured(sink, ' → this', () => sink.value(self));
    writeCaptured(sink, ' → bound arguments', () => sink.value([...args]));
  }
}
