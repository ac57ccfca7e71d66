/** What may follow `Tag.Foreign`. The number above that tag is a form, and above the form a few bits of its own. */
import type { Sink } from '../codec/sink.js';
import { Tag } from '../codec/wire.js';

export const enum Form {
  /** A function or a class, by its text. */
  Code,
  Reference,
  /** A reference that takes a number, as the copy that it replaces would have. */
  Builtin,
  Bound,
  Promisified,
  /** Something of the file where a function was written: its `require` or `import.meta`. */
  Site,
  /** A method, by its class and its key. */
  Method,
  /** Some members of a captured object. */
  Members,
  /** An instance that may lack fields. */
  Partial,
  /** What stands for something that could not be sent. */
  Absent,
  /** An instance with `sendable` hooks. */
  Custom,
  /** A copy of an export, behind its names. */
  Named,
  /** A reference to an exported literal, with the sender's plain values. */
  ImportedData,
}

export const FORM_BITS = 4;
export const FORM_MASK: number = (1 << FORM_BITS) - 1;

/** The bits of `Form.Code`. */
export const enum CodeFlag {
  /** It has a number: see `identity.ts`. */
  IsClass = 1,
  HasFields = 2,
  /** Those of `sendable`. */
  HasHooks = 4,
  /** It gets a prototype of its own, so it cannot be the one copy that all messages share. */
  IsSubclassed = 8,
}

export function writeForm(sink: Sink, form: Form, bits: number = 0): void {
  sink.tag(Tag.Foreign, form | (bits << FORM_BITS));
}
