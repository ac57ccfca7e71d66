/** What only V8 knows about a function: where it was written and what it captures. */
import type { Debugger, Runtime, Session } from 'node:inspector';
import { createRequire } from 'node:module';
import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runInThisContext } from 'node:vm';
import { ThreadError } from '../../core/base/errors.js';
import { renewSwallowedKill } from '../../core/process/kill.js';

export const ownRequire: NodeJS.Require = createRequire(import.meta.url ?? process.execPath);

export class Script {
  readonly url: string;
  /** The file's path, if it came from one. */
  readonly path: string | undefined;
  readonly isModule: boolean;
  readonly sourceMap: string | undefined;
  readonly #event: Debugger.ScriptParsedEventDataType;
  #source: string | undefined;

  constructor(event: Debugger.ScriptParsedEventDataType & { embedderName?: string }) {
    this.#event = event;
    // A `sourceURL` comment replaces the URL, but modules are known by the one that they were loaded from.
    this.url = (event.isModule && event.embedderName) || event.url;
    this.path = this.url.startsWith('file:') ? fileURLToPath(this.url) : isAbsolute(this.url) ? this.url : undefined;
    this.isModule = event.isModule === true;
    this.sourceMap = event.sourceMapURL || undefined;
  }

  /** The text as V8 ran it, after any loader. */
  get source(): string {
    const { scriptId } = this.#event;
    return (this.#source ??= ask<Debugger.GetScriptSourceReturnType>('Debugger.getScriptSource', {
      scriptId,
    }).scriptSource);
  }

  offsetOf(line: number, column: number): number {
    const { startLine, startColumn } = this.#event;
    if (line === startLine) return column - startColumn;
    const breaks = /\r\n?|[\n\u2028\u2029]/g;
    for (let passed = startLine; passed < line && breaks.test(this.source);) passed++;
    return breaks.lastIndex + column;
  }
}

export interface Scope {
  readonly description: string;
  readonly object: Record<string, unknown>;
}

export interface Insides {
  /** Absent for a native or bound function. */
  readonly place?: { script: Script; line: number; column: number; key: string };
  /** Innermost first. The values are a snapshot. */
  readonly scopes: Scope[];
  readonly bound?: [target: Function, self: unknown, args: unknown[]];
}

const GROUP = 'treadle';
const scripts = new Map<string, Script>();
const inOrder: Script[] = [];
/** Live values pass through here, between this code and the protocol. */
const tray: { given?: unknown; taken?: unknown[] } = {};
let trayId: string;
let session: Session | null | undefined;
let failure = '';
let knowsScripts = false;

export function openSession(): Session {
  const opened = new (ownRequire('node:inspector') as typeof import('node:inspector')).Session();
  opened.connect();
  return opened;
}

/** A session on its own thread answers before `post` returns. */
export function askSession<T>(target: Session, method: string, params?: object): T {
  let outcome: [Error | null, unknown] = [new ThreadError(`The inspector did not answer ${method}`), undefined];
  target.post(method, params, (error, result) => (outcome = [error, result]));
  renewSwallowedKill();
  if (outcome[0]) throw outcome[0];
  return outcome[1] as T;
}

function ask<T>(method: string, params?: object): T {
  return askSession<T>(session!, method, params);
}

export function hasInspector(): boolean {
  if (session !== undefined) return session !== null;
  // A test runner may have given this code a global object of its own; the protocol sees the real one.
  const global = runInThisContext('globalThis') as { __treadleTray?: object };
  try {
    session = openSession();
    global.__treadleTray = tray;
    trayId = ask<Runtime.EvaluateReturnType>('Runtime.evaluate', { expression: '__treadleTray' }).result.objectId!;
  } catch (error) {
    failure = (error as Error).message;
    session = null;
  }
  delete global.__treadleTray;
  return session !== null;
}

export function whyNoInspector(): string {
  return `the inspector is not available (${failure})`;
}

export function requireInspector(feature: string): void {
  if (hasInspector()) return;
  throw new ThreadError(`${feature} needs the inspector, and ${whyNoInspector()}. Run a Node.js that allows it`);
}

/** In order of loading. The list grows as more are loaded. */
export function loadedScripts(): readonly Script[] {
  if (!knowsScripts && hasInspector()) {
    knowsScripts = true;
    session!.on('Debugger.scriptParsed', ({ params }) => {
      if (params.url === '' || scripts.has(params.scriptId)) return;
      const script = new Script(params);
      scripts.set(params.scriptId, script);
      inOrder.push(script);
    });
    ask('Debugger.enable', { maxScriptsCacheSize: 0 });
    ask('Debugger.setSkipAllPauses', { skip: true });
    ask('Debugger.setBreakpointsActive', { active: false });
  }
  return inOrder;
}

function remote(value: unknown): string {
  tray.given = value;
  const call = { objectId: trayId, functionDeclaration: 'function(){return this.given}', objectGroup: GROUP };
  return ask<Runtime.CallFunctionOnReturnType>('Runtime.callFunctionOn', call).result.objectId!;
}

function local(objects: Runtime.RemoteObject[]): unknown[] {
  ask('Runtime.callFunctionOn', {
    objectId: trayId,
    functionDeclaration: 'function(...values){this.taken=values}',
    arguments: objects.map(({ objectId, value, unserializableValue }) => ({ objectId, value, unserializableValue })),
  });
  return tray.taken!;
}

function tidily<T>(work: () => T): T {
  try {
    return work();
  } finally {
    tray.given = tray.taken = undefined;
    ask('Runtime.releaseObjectGroup', { objectGroup: GROUP });
  }
}

/** Call only if `hasInspector()`. */
export function lookInside(fn: Function): Insides {
  if (!knowsScripts) loadedScripts();
  return tidily(() => {
    const request = { objectId: remote(fn), ownProperties: true };
    const { internalProperties = [] } = ask<Runtime.GetPropertiesReturnType>('Runtime.getProperties', request);
    const slot = (name: string): Runtime.RemoteObject | undefined =>
      internalProperties.find((p) => p.name === name)?.value;
    if (slot('[[TargetFunction]]')) {
      const parts = ['[[TargetFunction]]', '[[BoundThis]]', '[[BoundArgs]]'].map((name) => slot(name)!);
      return { scopes: [], bound: local(parts) as Insides['bound'] };
    }
    const where = slot('[[FunctionLocation]]')?.value as Required<Debugger.Location> | undefined;
    const scopes = slot('[[Scopes]]');
    if (!where || !scopes) return { scopes: [] };
    const { scriptId, lineNumber: line, columnNumber: column } = where;
    const script = scripts.get(scriptId) ?? new Script({ scriptId, url: '', startLine: 0, startColumn: 0 } as never);
    return {
      place: { script, line, column, key: `${scriptId}:${line}:${column}` },
      scopes: Array.from(local([scopes])[0] as Scope[]),
    };
  });
}

/** Every function of this thread. It collects garbage and walks the heap, so it takes tens of milliseconds. */
export function allFunctions(): Function[] {
  return tidily(() => {
    const query = { prototypeObjectId: remote(Function.prototype), objectGroup: GROUP };
    const [objects] = local([ask<Runtime.QueryObjectsReturnType>('Runtime.queryObjects', query).objects]);
    return (objects as unknown[]).filter((object) => typeof object === 'function');
  });
}
