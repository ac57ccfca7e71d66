/** This thread's inspector session. It uses only the Runtime domain, which slows no other code down. */
import type { Runtime, Session } from 'node:inspector';
import { createRequire } from 'node:module';
import { ThreadError } from '../../../core/base/errors.js';
import { probeSlots, type Slots, slotsAmong } from '../../../core/internals/function-slots.js';
import { withGlobal } from '../../../core/internals/globals.js';
import { beginReadingClosure, endReadingClosure } from '../../../core/process/closure-hint.js';
import { renewSwallowedKill } from '../../../core/process/kill.js';

export const ownRequire: NodeJS.Require = createRequire(import.meta.url ?? process.execPath);

const GROUP = 'treadle';
/** The global by which the protocol first gets hold of the tray. */
const TRAY = '__treadleTray';
/** Live values pass through here, between this code and the protocol. */
const tray: { given?: unknown; taken?: unknown } = {};
let trayId: string;
let session: Session | null | undefined;
let failure = 'it does not show what a function captures';

const showsSlots = probeSlots(slotsOf);

export function openSession(): Session {
  const opened = new (ownRequire('node:inspector') as typeof import('node:inspector')).Session();
  opened.connect();
  return opened;
}

/** A session on its own thread answers before `post` returns. Follow with `renewSwallowedKill`. */
function post<T>(target: Session, method: string, params?: object): T {
  let outcome: [Error | null, unknown] | undefined;
  target.post(method, params, (error, result) => {
    outcome = [error, result];
  });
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

/** Opens the thread's session, the first time. */
function tryConnect(): boolean {
  if (session !== undefined) return session !== null;
  try {
    session = openSession();
    const evaluate = (): Runtime.EvaluateReturnType => askSession(session!, 'Runtime.evaluate', { expression: TRAY });
    trayId = withGlobal(TRAY, tray, evaluate).result.objectId!;
  } catch (error) {
    failure = (error as Error).message;
    session = null;
  }
  return session !== null;
}

/** Whether there is an inspector, and it shows what a function captures. */
export function hasInspector(): boolean {
  return tryConnect() && showsSlots() === true;
}

export function whyNoInspector(): string {
  return `the inspector is not available (${failure})`;
}

export function requireInspector(feature: string): void {
  if (tryConnect()) return;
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

/** Reads a function's internal slots, and leaves the session nothing that keeps it alive. Needs `hasInspector()`. */
export function slotsOf(fn: Function): Slots {
  beginReadingClosure();
  try {
    const request = { objectId: remote(fn), ownProperties: true };
    const { internalProperties = [] } = post<Runtime.GetPropertiesReturnType>(
      session!,
      'Runtime.getProperties',
      request,
    );
    return slotsAmong(internalProperties, local);
  } finally {
    endReadingClosure();
    tray.given = undefined;
    tray.taken = undefined;
    askSession(session!, 'Runtime.releaseObjectGroup', { objectGroup: GROUP });
  }
}
