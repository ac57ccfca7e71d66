/** Tells this library's objects from those of another installed copy, which has its own memory and threads. */

const MAKER = Symbol.for('treadle:maker');
const thisCopy = { path: '' };

/** Marks the classes among `values` as this copy's. Errors are left out: they hold nothing shared. */
export function markClasses(values: unknown[], path: string): void {
  thisCopy.path = path;
  for (const value of values) {
    const prototype: unknown = typeof value === 'function' ? value.prototype : undefined;
    if (prototype && !(prototype instanceof Error)) markClass(value as Function);
  }
}

export function markClass({ prototype }: Function): void {
  Object.defineProperty(prototype, MAKER, { value: thisCopy });
}

/** What to say of `value`, if another copy made it. */
export function otherCopyProblem(value: unknown): string | undefined {
  const maker = (value as { [MAKER]?: typeof thisCopy } | null | undefined)?.[MAKER];
  if (typeof maker?.path !== 'string' || maker === thisCopy) return undefined;
  return `it was made by another copy of treadle (${maker.path}), which shares nothing with this one (${thisCopy.path})`;
}

export const KEEP_ONE_COPY = 'Keep one copy: `npm ls treadle` shows who needs each, and `npm dedupe` merges them';
