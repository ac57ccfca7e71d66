/**
 * A run that gets this thread's own export in place of a copy has it on loan. It must not change it for later runs:
 * an argument is put back as it was, and a change to a capture is an error too.
 */
import { ThreadError } from '../../core/base/errors.js';
import { capturesOfRun } from '../codec/received.js';
import { SHARE_IT } from '../common/refusal.js';
import { contentsOf } from './comparison.js';
import { isUseOf, ownUses } from './two-states.js';

/** One object as it was. */
class Snapshot {
  readonly #object: object;
  readonly #fields: PropertyDescriptorMap;
  readonly #contents: unknown[];

  constructor(object: object) {
    this.#object = object;
    this.#fields = Object.getOwnPropertyDescriptors(object);
    this.#contents = contentsOf(object) ?? [];
  }

  get hasChanged(): boolean {
    const now = new Snapshot(this.#object).#values();
    const then = this.#values();
    return now.length !== then.length || now.some((value, i) => !Object.is(value, then[i]));
  }

  #values(): unknown[] {
    const fields = Reflect.ownKeys(this.#fields).flatMap((key): unknown[] => [key, this.#fields[key].value]);
    return [...fields, ...this.#contents];
  }

  restore(): void {
    const [object, contents] = [this.#object, this.#contents];
    for (const key of Reflect.ownKeys(object)) Reflect.deleteProperty(object, key);
    for (const key of Reflect.ownKeys(this.#fields)) Reflect.defineProperty(object, key, this.#fields[key]);
    if (object instanceof Date) object.setTime(contents[0] as number);
    if (object instanceof Map || object instanceof Set) object.clear();
    if (object instanceof Set) for (const item of contents) object.add(item);
    const size = object instanceof Map ? contents.length / 2 : 0;
    for (let i = 0; i < size; i++) (object as Map<unknown, unknown>).set(contents[i], contents[size + i]);
  }
}

export interface Loan {
  readonly own: object;
  /** The export's name. */
  readonly label: string;
  /** The captured variable that holds it, unless it was passed. */
  readonly variable: string | undefined;
  /** Those of the message that it came in. */
  readonly references: readonly number[];
}

/** What runs that have ended have changed. Their results may hold it, so it is put back only before the next run. */
let changed: Snapshot[] = [];

export function putBackLoans(): void {
  if (changed.length === 0) return;
  for (const snapshot of changed) snapshot.restore();
  changed = [];
}

/** Whether code of the export's own module may have made the change, as it would in a direct call. */
function isChangedByModule({ own, label, references }: Loan): boolean {
  return ownUses(references).some((use) => use.mayChange && isUseOf(use, label.split('.')[0], own));
}

export class Loans {
  /** For an export whose module this thread has not loaded, the first copy that the run got, by its first name. */
  readonly standIns = new Map<string, object>();
  readonly #open = new Map<object, { loan: Loan; snapshots: Snapshot[] }>();

  /** Undefined outside a run, where what arrives is the program's to keep. */
  static ofRun(): Loans | undefined {
    const captures = capturesOfRun();
    if (captures) captures.loans ??= new Loans();
    return captures?.loans as Loans | undefined;
  }

  /** @param parts The objects of the export that can be changed. */
  add(loan: Loan, parts: readonly object[]): void {
    const old = this.#open.get(loan.own);
    if (old && (old.loan.variable !== undefined || loan.variable === undefined)) return;
    this.#open.set(loan.own, { loan, snapshots: old?.snapshots ?? parts.map((part) => new Snapshot(part)) });
  }

  /** Returns the error for a change to a capture, if there was one. A map's chunks go on with the same loans. */
  settle(): ThreadError | undefined {
    let variable: string | undefined;
    for (const { loan, snapshots } of this.#open.values()) {
      const parts = snapshots.filter(({ hasChanged }) => hasChanged);
      if (parts.length === 0 || isChangedByModule(loan)) continue;
      changed.push(...parts);
      variable ??= loan.variable;
    }
    if (variable === undefined) return undefined;
    return new ThreadError(
      `The captured variable \`${variable}\` is a read-only copy in this thread, and was changed. ` +
        `Pass it as an argument to get a copy to change. ${SHARE_IT}`,
    );
  }
}
