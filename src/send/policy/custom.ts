/** Writes and reads the instances of a class that has `sendable` hooks. Each takes the hooks along. */
import { SendError } from '../../core/base/errors.js';
import { planFor } from '../closure/plan.js';
import type { Sink } from '../codec/sink.js';
import { numberedAhead, type Source } from '../codec/source.js';
import { CALL_THE_METHOD, Refusal } from '../common/refusal.js';
import { callHook, type Hook, type Hooks, hooksFor, setHooks } from '../common/sendables.js';
import { Form, writeForm } from './forms.js';
import { choose, isLenient, type Way } from './ways.js';

const STATIC_HOOKS = 'Hooks that use #private names must be static methods of the class';

/** The instances whose data is being written. */
const open = new Set<object>();

export function isBeingEncoded(object: object): boolean {
  return open.has(object);
}

/** The way without a hook. The module of a class that threads import may call `sendable` in each of them. */
function withoutHook(type: Function, name: string): Way {
  return (sink, refusal) => {
    if (planFor(type).how === 'reference') return sink.value(undefined);
    throw Refusal.under(` → ${name}`, refusal!.remedy === CALL_THE_METHOD ? refusal!.advising(STATIC_HOOKS) : refusal);
  };
}

export function writeHooks(sink: Sink, hooks: Hooks): void {
  for (const name of ['encode', 'decode'] as const) {
    if (isLenient(sink)) choose(sink, [(out) => out.value(hooks[name]), withoutHook(hooks.type, name)]);
    else sink.value(hooks[name]);
  }
}

/** Returns the hook that decodes what the sender encoded. */
export function readHooks(source: Source, type: Function): Hook | undefined {
  const encode = source.value() as Hook | undefined;
  const decode = source.value() as Hook | undefined;
  const known = hooksFor(type.prototype as object);
  if (known?.isOwn && (decode === undefined || String(decode) === String(known.decode))) return known.decode;
  if (encode !== undefined && decode !== undefined) setHooks({ type, encode, decode, isOwn: false });
  return decode;
}

export function writeCustom(sink: Sink, object: object, hooks: Hooks): void {
  const { type } = hooks;
  if (open.has(object)) {
    throw new Refusal(
      `the data of this ${type.name} leads back to it`,
      'Leave that link out in encode, and restore it in decode',
    );
  }
  if (sink.tryRepeat(object)) return;
  writeForm(sink, Form.Custom);
  open.add(object);
  try {
    sink.type(type);
    writeHooks(sink, hooks);
    const data = callHook(type, hooks.encode, object);
    try {
      sink.hookData(data);
    } catch (error) {
      throw Refusal.under(' → encode()', error);
    }
  } finally {
    open.delete(object);
  }
}

export function readCustom(source: Source): unknown {
  return numberedAhead(source, () => {
    const type = source.value() as Function;
    const decode = readHooks(source, type);
    if (decode === undefined) {
      throw new SendError(
        `Cannot receive an instance of ${type.name}: its decode hook cannot be sent. ` +
          'Call sendable() in the file that defines the class, so that each thread has its own',
      );
    }
    const object = callHook(type, decode, source.hookData());
    return source.variable === undefined || ArrayBuffer.isView(object) ? object : Object.freeze(object);
  });
}
