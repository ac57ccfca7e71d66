/** `TREADLE_MODULE_STATE`: a task has a copy of the sender's module state, and code that uses this thread's own. */
import { basename } from 'node:path';
import { warn } from '../../core/process/warnings.js';
import { Members } from '../closure/captures.js';
import { Extent, Reach } from '../closure/module-state.js';
import { hasInspector } from '../program/engine/inspector.js';
import { isObject } from '../program/engine/loaded.js';
import { placeAfter } from '../program/engine/place.js';
import { resolved } from '../program/modules/references.js';
import type { Reads } from '../program/text/uses.js';
import type { Difference } from './comparison.js';

/** One use of a module's variable by code that this thread has imported. */
export interface OwnUse {
  readonly variable: string;
  readonly value: unknown;
  /** Undefined if it may use any. */
  readonly members: ReadonlySet<string> | undefined;
  readonly mayChange: boolean;
  readonly place: () => string;
}

const usesByFunction = new WeakMap<Function, OwnUse[]>();

function membersRead({ isWhole, byKey, byVariable }: Reads): Set<string> | undefined {
  const isCalledOn = [...byKey.values()].some(({ isMethod }) => isMethod);
  return isWhole || isCalledOn || byVariable.size > 0 ? undefined : new Set(byKey.keys());
}

function findUses(fn: Function): OwnUse[] {
  return new Reach(fn, Extent.Glance).functions.flatMap(({ insides, variables }) => {
    const { script, line, column } = insides.place!;
    const place = (): string => placeAfter(script, '', line, column);
    return variables.flatMap(({ name, value, use }): OwnUse[] => {
      const common = { mayChange: use.mayChange, place };
      if (!(value instanceof Members)) return [{ ...common, variable: name, value, members: membersRead(use.reads) }];
      return Object.entries(value.read()).map(([variable, member]) => {
        const reads = use.reads.byKey.get(variable);
        return { ...common, variable, value: member, members: reads && membersRead(reads) };
      });
    });
  });
}

/** What the functions at these references use of their modules. */
export function ownUses(references: Iterable<number>): OwnUse[] {
  return [...references].flatMap((address) => {
    const fn = resolved.get(address);
    if (typeof fn !== 'function' || !hasInspector()) return [];
    if (!usesByFunction.has(fn)) usesByFunction.set(fn, findUses(fn));
    return usesByFunction.get(fn)!;
  });
}

/** An object is known by itself, and any other value by its variable's name. */
export function isUseOf(use: OwnUse, variable: string, own: unknown): boolean {
  return isObject(own) && isObject(use.value)
    ? use.value === own || use.variable === variable
    : use.variable === variable;
}

function meets(use: OwnUse, { variable, own, key }: Difference): boolean {
  const [holder, member = key] = variable.split('.');
  if (!isUseOf(use, holder, own)) return false;
  const wanted = use.value === own ? key : member;
  return wanted === undefined || use.members === undefined || use.members.has(wanted);
}

/** @param cause Why the function got a copy, unless it is one that always does. */
export function warnOfTwoStates(differences: readonly Difference[], uses: readonly OwnUse[], cause: string = ''): void {
  for (const difference of differences) {
    const use = uses.find((each) => meets(each, difference));
    if (!use) continue;
    const name = [difference.variable, difference.key].filter(Boolean).join('.');
    warn(
      'TREADLE_MODULE_STATE',
      use.place(),
      `This is imported, and uses the thread's own \`${name}\`. A task has also got a copy of the sender's, which ` +
        `differs.${cause} Use it only through exports that are imported, or give both sides one value with ` +
        'everywhere(() => { … }) or a Shared.',
    );
    return;
  }
}

/** @param field The field that could not be copied. */
export function warnOfImportedData(file: string, name: string, field: string): void {
  warn(
    'TREADLE_MODULE_STATE',
    `${file}:1`,
    `The sender has changed \`${name}\` of ${basename(file)}, but this thread uses its own, because ${field} cannot ` +
      'be copied. Move that field out of the object, or make the change in everywhere(() => { … }).',
  );
}
