/** The kinds of instance that the codec can write as data. */
import { types } from 'node:util';
import { ownValue } from '../common/frozen.js';

export const VIEWS = [
  'Buffer',
  'DataView',
  'Int8Array',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float16Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
];

export const ERRORS = [
  'Error',
  'TypeError',
  'RangeError',
  'SyntaxError',
  'ReferenceError',
  'EvalError',
  'URIError',
  'AggregateError',
  'DOMException',
];

export interface Kind {
  readonly family: 'complex' | 'error' | 'view' | 'bytes' | 'sharedBytes' | 'port' | 'shareable' | 'equal' | 'clone';
  /** What an object of the platform is called. */
  readonly name?: string;
  /** A `Base`, or an index into `VIEWS`. */
  readonly base: number;
  /** The class of the program or of a package, or a prototype with no class, if it has either. */
  readonly type?: object | undefined;
  /** The library's class that a `Shareable` is, or extends. */
  readonly own?: Function;
}

export function classOf(prototype: object): Function | undefined {
  const type: unknown = ownValue(prototype, 'constructor');
  return typeof type === 'function' && type.prototype === prototype ? type : undefined;
}

/** An object and its prototypes, up to the first Proxy. */
export function chainOf(object: object | null): object[] {
  const chain: object[] = [];
  for (let link = object; link !== null && !types.isProxy(link); link = Object.getPrototypeOf(link) as object | null) {
    chain.push(link);
  }
  return chain;
}
