/**
 * One module, one meaning. A copy of what a module exports travels behind its names. If the receiver has loaded that
 * module, it compares the copy with its counterpart there. Where they are the same it takes its own, which so keeps its
 * identity. Where they differ it takes the copy, and warns if imported code uses its own.
 */
import { types } from 'node:util';
import { isShared } from '../closure/captures.js';
import { CONSTANT_VALUE } from '../codec/read-only.js';
import type { Sink } from '../codec/sink.js';
import type { Source } from '../codec/source.js';
import { ownValue } from '../common/frozen.js';
import { isObject } from '../program/engine/loaded.js';
import { exportOf, refreshExports } from '../program/modules/export-index.js';
import { counterpartOf, giveNames, type Names, namesAt, namesOf, SMALL } from '../program/modules/exported-objects.js';
import { importedFunctions, loadAhead } from '../program/modules/load.js';
import { bind, knownAddress, resolved } from '../program/modules/references.js';
import { writeReference } from './by-name.js';
import { Comparison, contentsOf, Part } from './comparison.js';
import { Form, writeForm } from './forms.js';
import { Loans } from './loans.js';
import { isUseOf, ownUses, warnOfTwoStates } from './two-states.js';

/** What the named value is. These are the bits of `Form.Named`. */
export const enum Naming {
  Copy,
  /** A copy that is kept, as a `Shared`'s value is, so that no later change to the export may show in it. */
  KeptCopy,
  /** A value that is no object, or some members of an object. It is only compared. */
  Excerpt,
  /** An export that travels by value, to keep an object shared. The name of that object follows the names. */
  SharingFunction,
}

/** A larger export is data, and stays a copy. */
const TO_LEND = { mostParts: 8 * SMALL };

/** How many named values are being read, one inside the other. An inner one may lead back to one that is not whole yet. */
let depth = 0;

export function writeNames(sink: Sink, names: Names, naming: Naming): void {
  writeForm(sink, Form.Named, naming);
  sink.word(names.address);
}

/** A React context is nothing but its identity, and a renderer keeps notes on it that differ from thread to thread. */
function isContext(object: object): boolean {
  const brand = ownValue(object, '$$typeof');
  return typeof brand === 'symbol' && /^react\.(context|provider|consumer)$/.test(brand.description ?? '');
}

function tryImport(sink: Sink, object: object): boolean {
  if (knownAddress(object) === undefined) refreshExports();
  const address = knownAddress(object) ?? exportOf(object)?.address;
  if (address !== undefined) writeReference(sink, bind(object, address));
  return address !== undefined;
}

/** Writes the names of an export ahead of its copy. Returns true if it has written all that there is to write. */
export function tryWriteExport(sink: Sink, object: object): boolean {
  const names = namesOf(object);
  if (names === undefined || sink.numberOf(object) !== undefined || isShared(object)) return false;
  if (isContext(object) && tryImport(sink, object)) return true;
  if (sink.mayMove || sink.isCaptured) writeNames(sink, names, Naming.Copy);
  else if (Object.isFrozen(object) || /^[A-Z]/.test(names.label)) writeNames(sink, names, Naming.KeptCopy);
  return false;
}

function isCollection(object: object): boolean {
  return Array.isArray(object) || types.isMap(object) || types.isSet(object) || types.isDate(object);
}

function canChange(object: object): boolean {
  return typeof object === 'object' && (!Object.isFrozen(object) || contentsOf(object) !== undefined);
}

/** Whether the export may stand for a copy that is the same. `parts` are its objects that can change. */
function mayLend(source: Source, naming: Naming, names: Names, own: object, parts: readonly object[]): boolean {
  const { variable } = source;
  if (naming === Naming.KeptCopy) {
    if (variable !== undefined)
      return variable !== CONSTANT_VALUE || names.list[0].path.length > 1 || parts.length === 0;
    // It is there to be changed, as in `Shared#update`, unless it is a mere marker.
    return parts.length === 0 && (names.list[0].path.length > 1 || Object.keys(own).length === 0);
  }
  if (parts.length === 0) return true;
  return !isCollection(own) && !(variable !== undefined && source.mustStayCopy);
}

/** Gives `own` in place of the copy, also to the later parts of the message that refer back to it. */
function tryLend(
  source: Source,
  first: number,
  naming: Naming,
  names: Names,
  { owns }: Comparison,
): object | undefined {
  const [own] = owns.values();
  const parts = [...owns.values()].filter(canChange);
  if (!own || !mayLend(source, naming, names, own, parts)) return undefined;
  const { objects, variable, references } = source;
  for (let i = first; i < objects.length; i++) {
    if (typeof objects[i] === 'object') objects[i] = owns.get(objects[i] as object) ?? objects[i];
  }
  if (parts.length > 0) Loans.ofRun()?.add({ own, label: names.label, variable, references }, parts);
  return own;
}

/** With no counterpart, the copies that one run gets of an export are still one object. */
function withoutCounterpart(source: Source, first: number, naming: Naming, names: Names, copy: object): object {
  const standIns = Loans.ofRun()?.standIns;
  const key = `${names.list[0].module} ${names.label}`;
  const own = standIns?.get(key);
  const comparison = own && new Comparison({ copy, own, variable: names.label, part: Part.Whole }, TO_LEND);
  const lent = comparison?.isSame ? tryLend(source, first, naming, names, comparison) : undefined;
  if (lent) return lent;
  const isSmall = source.objects.length - first <= SMALL;
  if (naming === Naming.Copy && isSmall && !isCollection(copy)) standIns?.set(key, copy);
  return copy;
}

function compareSharing(copy: unknown, own: unknown, names: Names, shared: string): void {
  // It is meant to see the sender's changes, so only those that imported code may have made count.
  const others = [...importedFunctions].filter((address) => resolved.get(address) !== own);
  const uses = ownUses(others).filter(({ mayChange }) => mayChange);
  const isWanted = (variable: string, held: unknown): boolean => uses.some((use) => isUseOf(use, variable, held));
  if (uses.length === 0) return;
  const { differences } = new Comparison({ copy, own, variable: names.label, part: Part.Whole }, { isWanted });
  const cause = ` \`${names.label}\` travels with such copies, because it uses the shared \`${shared}\`.`;
  warnOfTwoStates(differences, uses, cause);
}

function readInside(source: Source): unknown {
  depth++;
  try {
    return source.value();
  } finally {
    depth--;
  }
}

export function readNamed(source: Source, naming: Naming): unknown {
  const names = namesAt(source.word());
  const shared = naming === Naming.SharingFunction ? source.string() : '';
  const first = source.objects.length;
  const copy = readInside(source);
  const isOutermost = depth === 0;
  const isCopy = naming === Naming.Copy || naming === Naming.KeptCopy;
  if (!isCopy && !isOutermost) return copy;
  if (naming === Naming.Excerpt && source.references.length === 0) return copy;
  loadAhead(source.references);
  const counterpart = counterpartOf(names);
  // An object that went by a reference after all is this thread's own.
  const isNew = isCopy && source.objects[first] === copy && isObject(copy) && !types.isProxy(copy);
  if (!counterpart) {
    if (!isNew) return copy;
    // So it keeps its identity when it comes back.
    giveNames(copy, names);
    return withoutCounterpart(source, first, naming, names, copy);
  }

  const own = counterpart.value;
  if (naming === Naming.SharingFunction) {
    compareSharing(copy, own, names, shared);
    return copy;
  }
  const subject = { copy, own, variable: names.label, part: isCopy ? Part.Whole : Part.SomeMembers };
  const comparison = new Comparison(subject, TO_LEND);
  const { isSame, isTooLarge } = comparison;
  if (isOutermost && !isSame) {
    const uses = ownUses(source.references).filter((use) => isUseOf(use, names.list[0].path[0], own));
    if (uses.length > 0) warnOfTwoStates((isTooLarge ? new Comparison(subject, {}) : comparison).differences, uses);
  }
  if (!isSame || !isNew) return copy;
  giveNames(copy, names);
  if (!namesOf(own as object)) giveNames(own as object, names);
  return tryLend(source, first, naming, names, comparison) ?? copy;
}
