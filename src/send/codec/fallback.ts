/**
 * The second try at a value that cannot be copied exactly. What can be copied still is, so a send that works the first
 * time pays nothing for this. Of the rest, what a module exports is imported, a captured instance leaves fields behind,
 * and a package's own functions and classes go as the program's would.
 */
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { reachesShared } from '../closure/module-state.js';
import { ownValue } from '../common/frozen.js';
import { EXPORT_IT, type Refusal } from '../common/refusal.js';
import { codecFor } from '../common/registry.js';
import { hooksFor } from '../common/sendables.js';
import { findBuiltin } from '../program/modules/catalogue.js';
import { type Export, exportOf } from '../program/modules/export-index.js';
import { bind, knownAddress, resolved, sortOf } from '../program/modules/references.js';
import { hasInspector, lookInside } from '../program/engine/inspector.js';
import { absenceOf, writeAbsent } from './absent.js';
import { authorOf, authorOfFunction, classOf, isError, isLive, USE_MEMBERS } from './kinds.js';
import { isPartialCopy, isLikeInstance, writePartial, writePartialLiteral } from './partial.js';
import type { Sink } from './sink.js';
import { writeReference, writeStandIn } from './write-function.js';

/** For each export, whether it reaches a shared object, of which an import would give the worker its own. */
const sharing = new WeakMap<Export, boolean>();

/** Whether another file listens to it, which would never hear what the worker emits on its own. */
function hasOutsideListener(emitter: EventEmitter, { script }: Export): boolean {
  const listeners = emitter.eventNames().flatMap((name) => emitter.listeners(name));
  return listeners.some((listener) => types.isProxy(listener) || lookInside(listener).place?.script !== script);
}

function mayImport(sink: Sink, value: object, exported: Export, prototype: object | null): boolean {
  if (isLive(value) || (prototype === EventEmitter.prototype && hasOutsideListener(value as EventEmitter, exported)))
    return false;
  // Passed data that holds a socket or a WeakMap is refused. The worker's own would be other data.
  const isTool =
    typeof value === 'function' || exported.isOfPackage || (prototype && authorOf(prototype) === 'package');
  if (!sink.isCaptured && !isTool) return false;
  const reach = typeof value === 'function' && exported.holder ? [value, exported.holder] : [value];
  if (!sharing.has(exported)) sharing.set(exported, reachesShared(reach).reaches);
  return !sharing.get(exported);
}

function tryPartial(sink: Sink, value: object, prototype: object | null): boolean {
  if (typeof value === 'function' || !prototype) return false;
  if (prototype === Object.prototype) return writePartialLiteral(sink, value);
  if (!sink.isCaptured && authorOf(prototype) !== 'package' && !isPartialCopy(value)) return false;
  if (isError(value) || codecFor(value) || knownAddress(value) !== undefined) return false;
  return (authorOf(prototype) !== 'platform' || !findBuiltin(value)) && writePartial(sink, value, prototype);
}

/** Writes nothing, and returns false, if the usual way is the best that there is. */
export function writeFallback(sink: Sink, value: object): boolean {
  const absence = absenceOf(value);
  if (absence) return (writeAbsent(sink, absence), true);
  const isProxy = types.isProxy(value);
  if (!isProxy && writeStandIn(sink, value)) return true;
  const prototype = isProxy ? null : (Object.getPrototypeOf(value) as object | null);
  if (prototype && hooksFor(prototype)) return false;
  const exported = exportOf(value);
  if (!exported || !mayImport(sink, value, exported, prototype)) return tryPartial(sink, value, prototype);

  if (!sink.attemptExactly(() => sink.value(value))) return true;
  // An instance of the program's has state that the program changes, so only what cannot be copied is imported.
  if (typeof value !== 'function' && prototype && (authorOf(prototype) === 'program' || isLikeInstance(value))) {
    let isWritten = false;
    if (!sink.attempt(() => (isWritten = tryPartial(sink, value, prototype))) && isWritten) return true;
  } else if (prototype && authorOf(prototype) === 'package') bind(value, exported.address);
  resolved.set(exported.address, value);
  writeReference(sink, exported.address);
  return true;
}

function authorOfValue(value: object): Refusal['author'] {
  if (types.isProxy(value) || !hasInspector()) return undefined;
  if (typeof value !== 'function') {
    const prototype = Object.getPrototypeOf(value) as object | null;
    const author = prototype && authorOf(prototype);
    return author === 'package' || (author === 'program' && classOf(prototype!)) ? author : undefined;
  }
  return authorOfFunction(value);
}

/** Whether it is a framework's request or context, which is made anew for each request and so cannot be exported. */
function wrapsRequest(value: object): boolean {
  return ['raw', 'req'].some((key) => /^(IncomingMessage|Http2ServerRequest)$/.test(sortOf(ownValue(value, key))));
}

/** Advice to change a package's code is of no use to its user. `refusal` is on its way out of `value`. */
export function fitRemedy(refusal: Refusal, value: object, isRoot: boolean): Refusal {
  if (refusal.author !== undefined || refusal.isFinal) return refusal;
  refusal.author = authorOfValue(value);
  if (refusal.author !== 'package' || refusal.remedy.includes(EXPORT_IT)) return refusal;
  if (wrapsRequest(value)) return Object.assign(refusal, { remedy: USE_MEMBERS });
  // A package that sends its own function may well be the reader's.
  const own = isRoot && typeof value === 'function' ? `. If you wrote it: ${refusal.remedy}` : '';
  refusal.remedy = `A package made it. ${EXPORT_IT}${own}`;
  return refusal;
}
