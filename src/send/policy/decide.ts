/**
 * Decides whether a value is copied, imported, sent without some fields, or refused. What can be copied exactly is.
 * Of the rest, what a module exports is imported, and a captured instance leaves behind the fields that cannot go.
 */
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { reachesShared } from '../closure/module-state.js';
import { ownValue } from '../common/frozen.js';
import { codecFor } from '../common/registry.js';
import { hooksFor } from '../common/sendables.js';
import { lookInside } from '../program/engine/inspector.js';
import { findBuiltin, type Export, exportOf } from '../program/modules/export-index.js';
import { bind, knownAddress, resolved } from '../program/modules/references.js';
import { absenceOf, writeAbsent } from './absent.js';
import { authorOf } from './authors.js';
import { isStandIn, writeReference } from './by-name.js';
import { isError, isLive, isRecord } from './classes.js';
import { writeImportedData } from './imported-data.js';
import { byFields, hasMethods, hasPackageGetter, isPartialCopy } from './partial.js';
import { exactCopyOf, Mode, type Way } from './ways.js';

/** For each export, whether it reaches a shared object, of which an import would give the worker its own. */
const sharing = new WeakMap<Export, boolean>();

/** The ways in which an object or a function may travel, the best first. If none works, it is refused. */
export function waysOf(value: object, mode: Mode, isCaptured: boolean): Way[] {
  const copy: Way = (sink) => sink.direct(value);
  if (mode === Mode.Exact) return [copy];
  const absence = absenceOf(value);
  if (absence) return [(sink) => writeAbsent(sink, absence)];
  const prototype = types.isProxy(value) ? null : (Object.getPrototypeOf(value) as object | null);
  if (prototype && (isStandIn(value) || hooksFor(prototype))) return [copy];

  const isLiteral = prototype === Object.prototype;
  const isLikeInstance = isLiteral && isCaptured && (mode === Mode.InOptionalField || hasMethods(value));
  const partial = isLiteral
    ? literalByFields(value, isLikeInstance)
    : instanceByFields(value, prototype, mode, isCaptured);

  const exported = exportOf(value);
  if (exported && mayImport(value, prototype, exported, isCaptured)) {
    // An instance of the program's has state that the program changes, so only what cannot be copied is imported.
    const keepsState = partial && (isLikeInstance || authorOf(prototype!) === 'program');
    const imported = byImport(value, prototype, exported);
    return keepsState ? [exactCopyOf(value), partial, imported] : [exactCopyOf(value), imported];
  }
  if (!partial) return [copy];
  return isLiteral ? [exactCopyOf(value), partial] : [partial];
}

/** A literal goes whole or not at all, unless it may leave fields behind or has a package's getter. */
function literalByFields(literal: object, mayLeave: boolean): Way | undefined {
  if (!mayLeave && !Object.keys(literal).some((key) => hasPackageGetter(literal, key))) return undefined;
  if (findBuiltin(literal) || knownAddress(literal) !== undefined) return undefined;
  return byFields(literal, Object.prototype, mayLeave);
}

/** A package's instance goes field by field even if it is passed, for the sake of its caches, but then whole. */
function instanceByFields(value: object, prototype: object | null, mode: Mode, isCaptured: boolean): Way | undefined {
  if (typeof value === 'function' || !prototype) return undefined;
  const author = authorOf(prototype);
  if (!isCaptured && author !== 'package' && !isPartialCopy(value)) return undefined;
  if (isError(value) || codecFor(value) || knownAddress(value) !== undefined) return undefined;
  if ((author === 'platform' && findBuiltin(value)) || !isRecord(value, prototype)) return undefined;
  // Half of a package's object is of no use. It is better that an instance which holds it goes without it.
  const mayLeave = isCaptured && (author !== 'package' || mode === Mode.Lenient);
  return byFields(value, prototype, mayLeave);
}

/** Whether the worker's own export would do what the sender's does. */
function mayImport(value: object, prototype: object | null, exported: Export, isCaptured: boolean): boolean {
  if (isLive(value)) return false;
  if (prototype === EventEmitter.prototype && hasOutsideListener(value as EventEmitter, exported)) return false;
  // Passed data that holds a socket or a WeakMap is refused. The worker's own would be other data.
  const isTool = typeof value === 'function' || exported.isOfPackage || isOfPackage(prototype);
  if (!isCaptured && !isTool && !isEnumMember(value, exported)) return false;
  const reach = typeof value === 'function' && exported.holder ? [value, exported.holder] : [value];
  if (!sharing.has(exported)) sharing.set(exported, reachesShared(reach));
  return !sharing.get(exported);
}

/** Whether it is a constant of its own class, as in `static GOLD = new Tier()`. */
function isEnumMember(value: object, { holder }: Export): boolean {
  if (typeof holder !== 'function' || types.isProxy(value) || Object.getPrototypeOf(value) !== holder.prototype)
    return false;
  return Object.keys(holder).some((key) => /^[A-Z]/.test(key) && ownValue(holder, key) === value);
}

/** Whether another file listens to it, which would never hear what the worker emits on its own. */
function hasOutsideListener(emitter: EventEmitter, { script }: Export): boolean {
  const listeners = emitter.eventNames().flatMap((name) => emitter.listeners(name));
  return listeners.some((listener) => types.isProxy(listener) || lookInside(listener).place?.script !== script);
}

function isOfPackage(prototype: object | null): boolean {
  return prototype !== null && authorOf(prototype) === 'package';
}

function byImport(value: object, prototype: object | null, exported: Export): Way {
  return (sink, refusal) => {
    const { address } = exported;
    // A package's instance goes by its name at once from now on.
    if (isOfPackage(prototype)) bind(value, address);
    resolved.set(address, value);
    const isData = prototype === Object.prototype && !exported.isOfPackage && refusal !== undefined;
    if (isData) writeImportedData(sink, value, address, refusal.path);
    else writeReference(sink, address);
  };
}
