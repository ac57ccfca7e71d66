/** This thread's inspector session. It uses only the Runtime domain, which slows no other code down. */
import type { Debugger, Runtime, Session } from 'node:inspector';
import { createRequire } from 'node:module';
import { runInThisContext } from 'node:vm';
import { ThreadError } from '../../../core/base/errors.js';
import { mem } from '../../../core/memory/memory.js';
import { renewSwallowedKill } from '../../../core/process/kill.js';
import { Process } from '../../../core/process/words.js';

export const ownRequire: NodeJS.Require = createRequire(import.meta.url ?? process.execPath);

export interface Scope {
  readonly description: string;
  readonly object: Record<string, unknown>;
}

/** The internal slots of a function. */
export interface Slots {
  /** Absent for a native or bound function. */
  readonly location?: Required<Debugger.Location>;
  /** Innermost first. The values are a snapshot. */
  readonly scopes: Scope[];
  readonly bound?: [target: Function, self: unknown, args: unknown[]];
}

const GROUP = 'treadle';
/** Live values pass through here, between this code and the protocol. */
const tray: { given?: unknown; taken?: unknown } = {};
let trayId: string;
let session: Session | null | undefined;
let failure = '';

export function openSession(): Session {
  const opened = new (ownRequire('node:inspector') as typeof import('node:inspector')).Session();
  opened.connect();
  return opened;
}

/** A session on its own thread answers before `post` returns. Follow with `renewSwallowedKill`. */
function post<T>(target: Session, method: string, params?: object): T {
  let outcome: [Error | null, unknown] | undefined;
  target.post(method, params, (error, result) => (outcome = [error, result]));
  if (outcome === undefined) throw new ThreadError(`The inspector did not answer ${method}`);
  if (outcome[0]) throw outcome[0];
  return outcome[1] as T;
}

export function askSession<T>(target: Session, method: string, params?: object): T {
  try {
    return post(target, method, params);
  } finally {
    renewSwallowedKill();
  }
}

export function hasInspector(): boolean {
  if (session !== undefined) return session !== null;
  // A test runner may have given this code a global object of its own; the protocol sees the real one.
  const global = runInThisContext('globalThis') as { __treadleTray?: object };
  try {
    session = openSession();
    global.__treadleTray = tray;
    const request = { expression: '__treadleTray' };
    trayId = askSession<Runtime.EvaluateReturnType>(session, 'Runtime.evaluate', request).result.objectId!;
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

function remote(value: unknown): string {
  tray.given = value;
  const call = { objectId: trayId, functionDeclaration: 'function(){return this.given}', objectGroup: GROUP };
  return post<Runtime.CallFunctionOnReturnType>(session!, 'Runtime.callFunctionOn', call).result.objectId!;
}

/** One value at a time: a function with a rest parameter makes the call half as slow again. */
function local({ objectId, value, unserializableValue }: Runtime.RemoteObject): unknown {
  const argument = { objectId, value, unserializableValue };
  const call = { objectId: trayId, functionDeclaration: 'function(v){this.taken=v}', arguments: [argument] };
  post(session!, 'Runtime.callFunctionOn', call);
  return tray.taken;
}

/** The calls that led here, with the numbers of their scripts. V8 lists them only for a session that is enabled. */
export function framesOnStack(): Runtime.CallFrame[] {
  // The end of such a session would switch off what this flag asks for.
  if (`${process.execArgv.join()}${process.env.NODE_OPTIONS}`.includes('--trace-uncaught')) return [];
  const brief = openSession();
  try {
    askSession(brief, 'Runtime.enable');
    const request = { expression: 'throw 0', silent: true };
    const { exceptionDetails } = askSession<Runtime.EvaluateReturnType>(brief, 'Runtime.evaluate', request);
    return exceptionDetails?.stackTrace?.callFrames ?? [];
  } finally {
    brief.disconnect();
  }
}

/** Three calls, and a fourth so that the session keeps nothing of the function alive. Call only if `hasInspector()`. */
export function slotsOf(fn: Function): Slots {
  mem[Process.IsReadingClosure] = 1;
  try {
    const request = { objectId: remote(fn), ownProperties: true };
    const { internalProperties = [] } = post<Runtime.GetPropertiesReturnType>(
      session!,
      'Runtime.getProperties',
      request,
    );
    const slot = (name: string): Runtime.RemoteObject | undefined =>
      internalProperties.find((p) => p.name === name)?.value;
    if (slot('[[TargetFunction]]')) {
      const parts = ['[[TargetFunction]]', '[[BoundThis]]', '[[BoundArgs]]'].map((name) => slot(name)!);
      return { scopes: [], bound: parts.map(local) as Slots['bound'] };
    }
    const location = slot('[[FunctionLocation]]')?.value as Slots['location'];
    const scopes = slot('[[Scopes]]');
    return location && scopes ? { location, scopes: Array.from(local(scopes) as Scope[]) } : { scopes: [] };
  } finally {
    mem[Process.IsReadingClosure] = 0;
    tray.given = tray.taken = undefined;
    askSession(session!, 'Runtime.releaseObjectGroup', { objectGroup: GROUP });
  }
}
