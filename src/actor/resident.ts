/** The object of the actor that this thread is: building it, calling its methods, and disposing of it. */
import { types } from 'node:util';
import { show } from '../core/base/checks.js';
import { addressOf, ownValues, standIn } from '../send/program/modules/references.js';
import { currentThread } from '../thread/current.js';
import type { Methods } from './state.js';

type Resident = Record<PropertyKey, unknown>;
export type MethodCall = (...args: unknown[]) => unknown;

let resident: Resident | undefined;
const methodCalls = new Map<string, MethodCall>();

export function isGeneratorFunction(value: unknown): boolean {
  // The tag is also that of a bound one.
  return typeof value === 'function' && /GeneratorFunction$/.test(String(Reflect.get(value, Symbol.toStringTag)));
}

/** Calls a class or a factory. `new` serves a factory that is a plain `function` too, which cannot be told from a class. */
export function build(target: Function, args: unknown[]): { object: unknown; mayBePromise: boolean } {
  const isConstructor = target.prototype !== undefined && !isGeneratorFunction(target);
  const object: unknown = isConstructor ? Reflect.construct(target, args) : Reflect.apply(target, undefined, args);
  // An instance with a method named `then` is not one.
  return { object, mayBePromise: !isConstructor || !(object instanceof target) };
}

/** Runs no getter. */
function methodsOf(object: object): Methods {
  const members = new Map<string, unknown>();
  for (let link: object | null = object; link; link = Object.getPrototypeOf(link) as object | null) {
    if (link === Object.prototype || link === Function.prototype) break;
    for (const name of Object.getOwnPropertyNames(link)) {
      if (members.has(name) || name === 'constructor' || name === 'then') continue;
      members.set(name, Object.getOwnPropertyDescriptor(link, name)!.value);
    }
  }
  const methods = [...members].filter(([, value]) => typeof value === 'function');
  return new Map(methods.map(([name, method]) => [name, isGeneratorFunction(method)]));
}

/** Makes `object` the resident, and returns its methods. */
export function moveIn(object: unknown, target: Function): Methods {
  const isBlank = (): boolean =>
    target.prototype !== undefined &&
    Object.getPrototypeOf(object) === target.prototype &&
    !/^class\b|\bthis\b|\[native code\]/.test(Function.prototype.toString.call(target)) &&
    methodsOf(object as object).size === 0;
  if (Object(object) !== object || isBlank()) {
    const given = Object(object) === object ? 'undefined' : show(object);
    throw new TypeError(`The factory of an actor must return an object, but returned ${given}`);
  }
  resident = object as Resident;
  return methodsOf(resident);
}

export function moveOut(): void {
  resident = undefined;
}

export function residentObject(): object {
  return resident!;
}

/** What disposes of the resident, if it says how. */
export function disposal(): (() => unknown) | undefined {
  const method = resident![Symbol.asyncDispose] ?? resident![Symbol.dispose];
  return typeof method === 'function' ? (method.bind(resident) as () => unknown) : undefined;
}

function unknownMethod(name: string): TypeError {
  const names = [...methodsOf(resident!).keys()];
  const known = names.length === 0 ? 'It has none' : `It has ${names.join(', ')}`;
  const isField = name in resident! && !(name in Object.prototype);
  const remedy = isField ? `. Read a field with submit((object) => object.${name})` : '';
  return new TypeError(`The actor "${currentThread().name}" has no method "${name}". ${known}${remedy}`);
}

/** It also serves a name that the object did not have at first, and so may be anything. */
export function callByName(name: string, ...args: unknown[]): unknown {
  const method = resident![name];
  const isOfEveryObject = name === 'constructor' || method === (Object.prototype as Resident)[name];
  if (typeof method !== 'function' || isOfEveryObject) throw unknownMethod(name);
  return Reflect.apply(method, resident, args);
}

/** The function that calls this method of the resident. It travels as its name, so a call sends no code. */
export function methodCall(name: string): MethodCall {
  const known = methodCalls.get(name);
  if (known) return known;
  const call = Object.defineProperty((...args: unknown[]) => callByName(name, ...args), 'name', { value: name });
  standIn(call, addressOf({ kind: 'own', path: ['methodCalls', name] }));
  methodCalls.set(name, call);
  return call;
}

// What the references of `methodCall` lead to.
ownValues.methodCalls = new Proxy({}, { has: () => true, get: (_, name: string) => methodCall(name) });

export function isMethodCall(fn: Function): boolean {
  return fn === callByName || methodCalls.get(fn.name) === fn;
}

/** Its items would be lost, since the caller has been given a future. */
export function refuseGenerator(result: unknown, name: string): void {
  if (typeof result !== 'object' || !types.isGeneratorObject(result)) return;
  throw new TypeError(
    `${name}() returned a generator, which cannot cross. An actor streams the methods that its object has at first ` +
      'and declares with *. Write one that has yield*, or return an array',
  );
}
