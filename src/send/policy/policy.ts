/** The codec's hook: how all that is no data is written and read, and the second pass over a refused value. */
import { promisify } from 'node:util';
import { Encoder } from '../codec/encoder.js';
import type { Extension } from '../codec/extension.js';
import type { Kind } from '../codec/kinds.js';
import type { Sink } from '../codec/sink.js';
import { type Source } from '../codec/source.js';
import { Tag } from '../codec/wire.js';
import { Refusal } from '../common/refusal.js';
import { codecFor } from '../common/registry.js';
import { hooksFor } from '../common/sendables.js';
import { refreshExports } from '../program/modules/export-index.js';
import { refreshNames } from '../program/modules/exported-objects.js';
import { knownAddress } from '../program/modules/references.js';
import { siteValue } from '../program/modules/site.js';
import { readAbsent } from './absent.js';
import {
  builtinAddress,
  readBuiltin,
  readReference,
  tryWriteBuiltin,
  tryWriteKnown,
  tryWriteStandIn,
  tryWriteSymbol,
  writeReference,
} from './by-name.js';
import { isError, kindOf } from './classes.js';
import { readNamed, tryWriteExport } from './counterparts.js';
import { isBeingEncoded, readCustom, writeCustom } from './custom.js';
import { waysOf } from './decide.js';
import { Form, FORM_BITS, FORM_MASK } from './forms.js';
import { examineClass, writeHiddenField } from './hollow.js';
import { readImportedData } from './imported-data.js';
import { readMembers } from './members.js';
import { readPartial } from './partial.js';
import { readBound, readCode, readMethod } from './read-function.js';
import { fitRemedy } from './remedies.js';
import { Choice, Survey } from './survey.js';
import { Guide, Mode, modeInside, SendNotes, type Way } from './ways.js';
import { writeFunction } from './write-function.js';

const ERROR: Kind = { family: 'error', base: 0 };

/** Writes the message itself. Only where there is more than one way does it ask the survey. */
class SecondPass extends Guide {
  #survey: Survey | undefined;
  /** How many choices are being written, one inside the other. */
  #openChoices = 0;

  write(value: object): void {
    const { sink, mode } = this;
    const { isCaptured } = sink;
    const number = this.#numberOf(value, sink.isCaptured);
    if (number !== undefined) return sink.tag(Tag.Again, number);
    if (mode === Mode.Exact) return sink.direct(value);
    try {
      const ways = waysOf(value, mode, sink.isCaptured);
      if (ways.length === 1) this.follow(ways[0], modeInside(mode));
      else this.#take(this.#surveyed().choiceFor(value, mode, sink.isCaptured));
    } catch (error) {
      throw error instanceof Refusal ? fitRemedy(error, value, { isRoot: sink.depth === 1, isCaptured }) : error;
    }
  }

  choose(ways: readonly Way[]): void {
    this.#take(new Choice(undefined, ways, this.mode, this.sink.isCaptured));
  }

  /**
   * Writes by the way that the survey finds. A value that must be made before itself is refused only in the message,
   * which alone knows what is under way. That way is then given up too.
   */
  #take(choice: Choice): void {
    const survey = this.#surveyed();
    this.#openChoices++;
    try {
      this.#writeSettled(choice, survey);
    } finally {
      if (--this.#openChoices === 0) survey.tidy();
    }
  }

  #writeSettled(choice: Choice, survey: Survey): void {
    for (;;) {
      survey.settle(choice);
      if (choice.failure) throw choice.failure;
      const refusal = this.sink.refusalOf(() => choice.write(this));
      if (refusal === undefined) return;
      if (!choice.failure) survey.giveUpWay(choice, refusal);
    }
  }

  /** The number of an object that the message has, unless the receiver can make it only later. */
  #numberOf(value: object, isCaptured: boolean): number | undefined {
    return typeof value === 'function' || isBeingEncoded(value) ? undefined : this.sink.numberOf(value, isCaptured);
  }

  #surveyed(): Survey {
    if (this.#survey) return this.#survey;
    const spare = new Encoder(policy);
    spare.mayMove = this.sink.mayMove;
    const isWritten = (value: object, isCaptured: boolean): boolean => this.#numberOf(value, isCaptured) !== undefined;
    this.#survey = new Survey(spare, this.notes, isWritten);
    return this.#survey;
  }
}

function writeRefused(sink: Sink, value: unknown): void {
  refreshExports();
  sink.detour = new SecondPass(sink, new SendNotes());
  try {
    sink.value(value);
  } finally {
    sink.detour = undefined;
  }
}

function kindOrWrite(sink: Sink, object: object, prototype: object): Kind | undefined {
  if (tryWriteStandIn(sink, object)) return undefined;
  const hooks = hooksFor(prototype);
  if (hooks) {
    writeCustom(sink, object, hooks);
    return undefined;
  }
  if (isError(object)) return ERROR;
  const codec = codecFor(object);
  if (codec) {
    sink.handle(object, codec);
    return undefined;
  }
  try {
    return kindOf(object, prototype);
  } catch (error) {
    const address = knownAddress(object) ?? builtinAddress(object);
    if (address === undefined) throw error;
    writeReference(sink, address);
    return undefined;
  }
}

function read(source: Source, small: number): unknown {
  const bits = small >> FORM_BITS;
  switch ((small & FORM_MASK) as Form) {
    case Form.Code:
      return readCode(source, bits);
    case Form.Reference:
      return readReference(source);
    case Form.Builtin:
      return readBuiltin(source);
    case Form.Bound:
      return readBound(source);
    case Form.Promisified:
      return promisify(source.value() as () => void);
    case Form.Site:
      return siteValue(bits, source.string());
    case Form.Method:
      return readMethod(source);
    case Form.Members:
      return readMembers(source);
    case Form.Partial:
      return readPartial(source);
    case Form.Absent:
      return readAbsent(source);
    case Form.Custom:
      return readCustom(source);
    case Form.Named:
      return readNamed(source, bits);
    case Form.ImportedData:
      return readImportedData(source);
  }
}

export const policy: Extension = {
  beforeObjects: refreshNames,
  tryWriteExport,
  tryWriteSymbol,
  writeFunction,
  tryWriteKnown,
  tryWriteBuiltin,
  kindOrWrite,
  writeHiddenField,
  examineClass,
  writeRefused,
  read,
};
