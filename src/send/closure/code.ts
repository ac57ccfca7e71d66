/**
 * The text of a function that travels by value. It is stored once for good, and compiled once in each thread.
 * A program can make new functions without end, so past a budget a text travels in each message instead.
 */
import { runInThisContext } from 'node:vm';
import { Global, mem } from '../../core/memory/memory.js';
import { BoundedMap, weightOf } from '../common/bounded-map.js';
import { noteCompiled } from '../program/engine/scripts.js';
import { intern, loadText } from '../../core/memory/text.js';
import type { FunctionText } from '../program/text/function-text.js';
import { BINDER } from '../program/text/variables.js';
import type { Expectations } from '../program/modules/expectations.js';
import { noteModules } from '../program/modules/exported-objects.js';
import { runAt } from '../program/modules/site.js';
import { useSourceMap } from '../program/source-maps.js';

export interface Code {
  readonly source: string;
  readonly shape: FunctionText['shape'];
  readonly name: string;
  /** The captured variables. The first `eager` are needed while a class is defined. */
  readonly names: readonly string[];
  readonly eager: number;
  /** Those that the text seems to change the inside of. */
  readonly suspects: readonly string[];
  /** Those that it may change by any means, and does not compare by identity. */
  readonly changed?: readonly string[];
  /** A thread forgets these once it has met them. */
  expects?: Expectations | undefined;
  /** The variable that holds the function itself, if it puts another one there. */
  readonly self?: string | undefined;
  /** It was generated, and keeps notes on itself, as a compiled validator does with its errors. */
  readonly keepsNotes: boolean;
  readonly path: string;
  readonly line: number;
  readonly column: number;
  /** The address of the file's source map URL, or 0. */
  readonly sourceMap: number;
}

/** One closure in the making. */
export type Closure = [define: () => Function, bind: (index: number, value: unknown) => void, read: () => unknown[]];

/** The places in a `Closure`. */
export const enum Step {
  Define,
  Bind,
  Read,
}

export interface Compiled extends Code {
  readonly stored: Stored;
  newClosure(): Closure;
  /** The one copy of a function that has no state. */
  constant?: Function;
}

/** The address of a code's text, or else the text. */
export type Stored = number | string;

/** Generated code stops well before the end of the budget, and so leaves room for that of the program's files. */
const BUDGET = 2 ** 24;
const BUDGET_FOR_GENERATED = 2 ** 18;
/** More padding than this takes longer to compile than the function. */
const MAX_PADDING = 2 ** 12;

/** The text of a function that may load a module by itself. */
export const MAY_LOAD = /\b(import\s*\(|require\b)/;

const compiled = new Map<number, Compiled>();
const compiledLately = new BoundedMap<string, Compiled>(2 ** 20);

export function storeCode(code: Code): Stored {
  const text = JSON.stringify(code);
  const budget = code.path.endsWith('[eval]') ? BUDGET_FOR_GENERATED : BUDGET;
  const fits = (): boolean => {
    if (Atomics.load(mem, Global.CodeWeight) + weightOf(text) > budget) return false;
    Atomics.add(mem, Global.CodeWeight, weightOf(text));
    return true;
  };
  return intern(text, fits) || text;
}

/** Puts the text at the line and column where it was written, so that stack traces and source maps stay true. */
function runInPlace({ path, line, column, source, sourceMap }: Code, head: string, tail: string): Function {
  if (sourceMap !== 0) useSourceMap(path, sourceMap);
  // Only Node's own way to compile, which takes no offsets, gives `import()` a referrer.
  if (line + column > MAX_PADDING && !/\b(import|eval)\b/.test(source)) {
    const lineOffset = line;
    const columnOffset = column - head.length - '(()=>{'.length;
    const text = `(()=>{${head}${source}${tail}})()`;
    const fn = runInThisContext(text, { filename: path, lineOffset, columnOffset }) as Function;
    noteCompiled(fn, { url: path, startLine: lineOffset, startColumn: columnOffset }, text);
    return fn;
  }
  const padding = line > 0 ? '\n'.repeat(line) + ' '.repeat(column) : ' '.repeat(Math.max(0, column - head.length));
  return runAt(path, head + padding + source + tail);
}

function compile(code: Code): () => Closure {
  const key = code.shape === 'method' ? '' : `${JSON.stringify(code.name === '__proto__' ? '' : code.name)}:`;
  const [declaration, assignment] = code.self === undefined ? ['', ''] : [`var ${code.self};`, `${code.self}=`];
  const head = `'use strict';return function(){${declaration}return[()=>({${key}${assignment}`;
  const cases = code.names.map((name, i) => `case ${i}:${name}=$treadleValue;return;`).join('');
  const tail =
    `\n}),function ${BINDER}($treadleIndex,$treadleValue){switch($treadleIndex){${cases}}},()=>[${code.names}]];` +
    `${code.names.length > 0 ? `var ${code.names}` : ''}}`;
  const factory = runInPlace(code, head, tail) as () => Closure;
  return () => {
    const closure = factory();
    const wrap = closure[Step.Define] as () => object;
    closure[Step.Define] = () => unwrap(wrap(), code);
    return closure;
  };
}

function unwrap(holder: object, { shape, name }: Code): Function {
  const field = shape === 'method' ? Object.getOwnPropertyDescriptor(holder, Reflect.ownKeys(holder)[0])! : undefined;
  const fn = (field ? (field.value ?? field.get ?? field.set) : Object.values(holder)[0]) as Function;
  return fn.name === name || typeof fn.name !== 'string' ? fn : Object.defineProperty(fn, 'name', { value: name });
}

function revive(stored: Stored): Compiled {
  const code = JSON.parse(typeof stored === 'string' ? stored : loadText(stored)) as Code;
  if (MAY_LOAD.test(code.source)) noteModules({ mayUseExports: true });
  return { ...code, stored, newClosure: compile(code) };
}

export function codeAt(address: number): Compiled {
  return compiled.get(address) ?? compiled.set(address, revive(address)).get(address)!;
}

export function codeFrom(text: string): Compiled {
  return compiledLately.get(text) ?? compiledLately.set(text, revive(text), weightOf(text));
}
