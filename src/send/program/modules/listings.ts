/** A table from values to the names that modules give them, and the one walk over exports that fills it. */
import { promisify } from 'node:util';
import { isObject, MAX_MEMBERS, membersOf } from '../engine/loaded.js';
import type { Script } from '../engine/script.js';
import { PROMISIFY, type Reference } from './references.js';

/** One name of a value. */
export interface Listing {
  readonly reference: Reference;
  /** The file that gives the name, in the tables that go by scripts. */
  readonly script?: Script | undefined;
  /** The export that it is a member of, unless it is an export itself. */
  readonly holder?: object | undefined;
}

/** What a table makes of a value that the walk has come to. */
export const enum Verdict {
  /** Neither it nor its members are listed. */
  Skip,
  OnlyMembers,
  List,
}

const NONE: readonly Listing[] = [];

export class Listings {
  readonly #byValue = new WeakMap<object, Listing[]>();

  /** Exports come before members. Then a file comes before those that import it, since it loads less. */
  of(value: object): readonly Listing[] {
    return this.#byValue.get(value) ?? NONE;
  }

  /** A file gives a value one name, the first. */
  add(value: unknown, listing: Listing): void {
    if (!isObject(value)) return;
    const old = this.of(value);
    if (old.some(({ script }) => script === listing.script)) return;
    const all = [listing, ...old].sort((a, b) => Number(!!a.holder) - Number(!!b.holder));
    this.#byValue.set(value, all);
  }

  remove(value: unknown, script: Script): void {
    if (!isObject(value)) return;
    const others = this.of(value).filter((listing) => listing.script !== script);
    this.#byValue.set(value, others);
  }

  /**
   * Lists `root` and its members, breadth first, so that each gets its shortest name.
   * @param depth How many steps from the root it goes.
   */
  addAll(root: unknown, first: Listing, depth: number, judge: (value: object, steps: string[]) => Verdict): void {
    const { reference, script } = first;
    const isBuiltin = reference.module?.startsWith('node:');
    const queue: { value: unknown; steps: string[]; holder?: object | undefined }[] = [{ value: root, steps: [] }];
    for (const { value, steps, holder } of queue) {
      const verdict = isObject(value) ? judge(value, steps) : Verdict.Skip;
      if (verdict === Verdict.Skip) continue;
      if (verdict === Verdict.List)
        this.add(value, { reference: { ...reference, path: [...reference.path, ...steps] }, script, holder });
      if (steps.length >= depth) continue;
      if (isBuiltin && typeof value === 'function' && Object.hasOwn(value, promisify.custom))
        queue.push({ value: promisify(value), steps: [...steps, PROMISIFY] });
      const members = membersOf(value as object);
      const isExport = steps.length > 0;
      if (script && isExport && members.length > MAX_MEMBERS) continue;
      for (const [key, member] of members) {
        if (isObject(member))
          queue.push({ value: member, steps: [...steps, key], holder: isExport ? (value as object) : undefined });
      }
    }
  }
}
