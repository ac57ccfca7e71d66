/** The text of a function that travels by value. It is stored once, and compiled once in each thread. */
import { intern, loadText } from '../../core/memory/text.js';
import type { FunctionText } from '../source/function-text.js';
import { BINDER } from '../source/script-text.js';
import { runAt } from '../modules/site.js';

export interface Code {
  readonly source: string;
  readonly shape: FunctionText['shape'];
  readonly name: string;
  /** The captured variables. The first `eager` are needed while a class is defined. */
  readonly names: readonly string[];
  readonly eager: number;
  /** Those that the text seems to change the inside of. */
  readonly suspects: readonly string[];
  readonly path: string;
  readonly line: number;
  readonly column: number;
  /** The address of the file's source map URL, or 0. */
  readonly sourceMap: number;
}

/** One closure in the making. */
export type Closure = [define: () => Function, bind: (index: number, value: unknown) => void, read: () => unknown[]];

export interface Compiled extends Code {
  readonly address: number;
  newClosure(): Closure;
  /** The one copy of a function that has no state. */
  constant?: Function;
}

const compiled = new Map<number, Compiled>();

export function storeCode(code: Code): number {
  return intern(JSON.stringify(code));
}

/** Pads the text to the line and column where it was written, so that stack traces and source maps stay true. */
function compile(code: Code): () => Closure {
  const key = code.shape === 'method' ? '' : `${JSON.stringify(code.name === '__proto__' ? '' : code.name)}:`;
  const head = `'use strict';return function(){return[()=>({${key}`;
  const padding =
    code.line > 0
      ? '\n'.repeat(code.line) + ' '.repeat(code.column)
      : ' '.repeat(Math.max(0, code.column - head.length));
  const cases = code.names.map((name, i) => `case ${i}:${name}=$treadleValue;return;`).join('');
  const tail =
    `\n}),function ${BINDER}($treadleIndex,$treadleValue){switch($treadleIndex){${cases}}},()=>[${code.names}]];` +
    `${code.names.length > 0 ? `var ${code.names}` : ''}}`;
  if (code.sourceMap !== 0) process.setSourceMapsEnabled(true);
  const map = code.sourceMap === 0 ? '' : `\n//# source${'MappingURL'}=${loadText(code.sourceMap)}`;
  const factory = runAt(code.path, head + padding + code.source + tail + map) as () => Closure;
  return () => {
    const closure = factory();
    const wrap = closure[0] as () => object;
    closure[0] = () => unwrap(wrap(), code);
    return closure;
  };
}

function unwrap(holder: object, { shape, name }: Code): Function {
  const field = shape === 'method' ? Object.getOwnPropertyDescriptor(holder, Reflect.ownKeys(holder)[0])! : undefined;
  const fn = (field ? (field.value ?? field.get ?? field.set) : Object.values(holder)[0]) as Function;
  return fn.name === name || typeof fn.name !== 'string' ? fn : Object.defineProperty(fn, 'name', { value: name });
}

export function codeAt(address: number): Compiled {
  let entry = compiled.get(address);
  if (entry === undefined) {
    const code = JSON.parse(loadText(address)) as Code;
    compiled.set(address, (entry = { ...code, address, newClosure: compile(code) }));
  }
  return entry;
}
