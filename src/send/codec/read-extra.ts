/** Reads the values that share `Tag.Extra`. */
import { readAbsent } from './absent.js';
import { readCustom } from './custom.js';
import { readMembers } from './members.js';
import { readPartial } from './partial.js';
import { readClone, readEqual, readResizable } from './platform-values.js';
import type { Source } from './source.js';
import { Extra } from './wire.js';

function readSubclassed(source: Source): object {
  const object = source.value() as object;
  source.type(object);
  source.fields(object, source.variable === undefined);
  return object;
}

function readMethod(source: Source): unknown {
  const type = source.value() as Function;
  return Reflect.get(source.word() ? type : (type.prototype as object), source.value() as PropertyKey);
}

const READERS: Record<Extra, (source: Source) => unknown> = {
  [Extra.Members]: readMembers,
  [Extra.Partial]: readPartial,
  [Extra.Absent]: readAbsent,
  [Extra.Custom]: readCustom,
  [Extra.Equal]: readEqual,
  [Extra.Clone]: readClone,
  [Extra.Resizable]: readResizable,
  [Extra.Subclassed]: readSubclassed,
  [Extra.Method]: readMethod,
};

export function readExtra(source: Source, extra: Extra): unknown {
  return READERS[extra](source);
}
