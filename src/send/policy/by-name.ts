/** Writes and reads the values that travel by name, because the other thread can load its own. */
import { Members, Named } from '../closure/captures.js';
import type { Sink } from '../codec/sink.js';
import type { Source } from '../codec/source.js';
import { noteCode } from '../common/constants.js';
import { findBuiltin, findSymbol } from '../program/modules/export-index.js';
import { checkNotLoading, load } from '../program/modules/load.js';
import { addressOf, bind, knownAddress, referenceAt } from '../program/modules/references.js';
import { SiteValue } from '../program/modules/site.js';
import { noteSent } from '../warnings/hook.js';
import { Form, writeForm } from './forms.js';

const symbols = new WeakMap<WeakKey, number>();

export function writeReference(sink: Sink, address: number, fn?: Function): void {
  noteSent(address, fn);
  checkNotLoading(address);
  writeForm(sink, Form.Reference);
  sink.word(address);
  if (referenceAt(address).module !== undefined) sink.addImport(address);
}

export function readReference(source: Source): unknown {
  const address = source.word();
  if (source.objects.length === 0) noteCode(address);
  try {
    return load(address);
  } catch (error) {
    if (source.mayLackClass) return undefined;
    throw error;
  }
}

/** Writes an object by the name that it has had before, so that a module stays one when a thread passes it on. */
export function tryWriteKnown(sink: Sink, object: object): boolean {
  const address = knownAddress(object);
  if (address === undefined) return false;
  writeReference(sink, address);
  return true;
}

/** The address of `console`, `Math` or a built-in module. */
export function builtinAddress(object: object): number | undefined {
  const reference = findBuiltin(object);
  return reference && bind(object, addressOf(reference));
}

export function tryWriteBuiltin(sink: Sink, object: object): boolean {
  const address = builtinAddress(object);
  if (address === undefined) return false;
  writeForm(sink, Form.Builtin);
  sink.word(address);
  return true;
}

/** Writes a symbol that a module of the program exports. */
export function tryWriteSymbol(sink: Sink, symbol: symbol): boolean {
  if (!symbols.has(symbol)) {
    const reference = findSymbol(symbol);
    if (!reference) return false;
    symbols.set(symbol, bind(symbol, addressOf(reference)));
  }
  writeReference(sink, symbols.get(symbol)!);
  return true;
}

export function readBuiltin(source: Source): unknown {
  const builtin = load(source.word());
  source.objects.push(builtin);
  return builtin;
}

export function writeSite(sink: Sink, { part, path }: SiteValue): void {
  writeForm(sink, Form.Site, part);
  sink.string(path);
}

/** Whether it is one of the objects that `readCapture` gives in place of a variable's value. */
export function isStandIn(value: object): value is Named | Members | SiteValue {
  return value instanceof Named || value instanceof Members || value instanceof SiteValue;
}

export function tryWriteStandIn(sink: Sink, value: object): boolean {
  if (!isStandIn(value)) return false;
  if (value instanceof Named) writeReference(sink, value.address);
  else if (value instanceof Members) sink.value(value.read());
  else writeSite(sink, value);
  return true;
}
