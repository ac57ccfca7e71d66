/**
 * What a scope's owner, its threads and the supervisor share: one counted block in the heap.
 *
 * A scope is cancelled by one compare-and-swap of its cause, by whoever notices first. The supervisor does all that
 * follows, since the owner may be busy or dead: see `group/scope-clock.ts`.
 */
import { allocate, cleared } from '../core/memory/heap.js';
import { Global, mem } from '../core/memory/memory.js';
import { intern, loadText } from '../core/memory/text.js';
import { alert, me, mySlot, nextId } from '../core/memory/thread-table.js';
import { REPEATED } from '../core/wait/stop.js';

const enum Word {
  Cause = 2,
  /** The requests to stop the scope's body. */
  Stop,
  IsOverdue,
  Id,
  OwnerSlot,
  OwnerIdent,
  Place,
  Size,
}

/** Why a scope was cancelled. Any larger number is the record or the task of the child that failed first. */
export const enum Cause {
  None,
  Cancel,
  BodyFailed,
  TimedOut,
  Aborted,
  /** Its thread, its task or the scope around it was asked to stop. */
  Stopped,
  OwnerEnded,
}

export class ScopeState {
  readonly at: number;

  constructor(at: number) {
    this.at = at;
  }

  /** A scope of this thread, with one reference. */
  static create(place: string): ScopeState {
    const text = intern(place);
    const at = cleared(allocate(Word.Size, 0), Word.Size);
    mem[at + Word.Id] = nextId();
    mem[at + Word.OwnerSlot] = mySlot;
    mem[at + Word.OwnerIdent] = me.ident;
    mem[at + Word.Place] = text;
    return new ScopeState(at);
  }

  get id(): number {
    return mem[this.at + Word.Id] >>> 0;
  }

  get ownerSlot(): number {
    return mem[this.at + Word.OwnerSlot];
  }

  get ownerIdent(): number {
    return mem[this.at + Word.OwnerIdent];
  }

  /** The file and line at which it was opened. */
  get place(): string {
    return loadText(mem[this.at + Word.Place]);
  }

  get stopAddress(): number {
    return this.at + Word.Stop;
  }

  get cause(): number {
    return Atomics.load(mem, this.at + Word.Cause);
  }

  get isCancelled(): boolean {
    return this.cause !== Cause.None;
  }

  /** Cancels it, unless something else has. */
  cancel(cause: number): void {
    if (Atomics.compareExchange(mem, this.at + Word.Cause, Cause.None, cause) !== Cause.None) return;
    this.askBodyToStop();
    announceScopeNews();
  }

  /** Makes the first request, if that is still to be made. */
  askBodyToStop(): void {
    Atomics.or(mem, this.at + Word.Stop, 1);
    alert(this.ownerSlot);
  }

  askBodyAgain(): void {
    Atomics.add(mem, this.at + Word.Stop, REPEATED);
    this.askBodyToStop();
  }

  /** Whether a child has outlasted the grace. */
  get isOverdue(): boolean {
    return Atomics.load(mem, this.at + Word.IsOverdue) !== 0;
  }

  markOverdue(): void {
    Atomics.store(mem, this.at + Word.IsOverdue, 1);
  }
}

/** Has the supervisor look at all scopes again. */
export function announceScopeNews(): void {
  Atomics.add(mem, Global.ScopeNews, 1);
  Atomics.notify(mem, Global.ScopeNews);
}

/** Calls `review` now and after all news, for as long as this thread lives. */
export async function followScopeNews(review: () => void): Promise<never> {
  for (;;) {
    const seen = Atomics.load(mem, Global.ScopeNews);
    review();
    await Atomics.waitAsync(mem, Global.ScopeNews, seen).value;
  }
}
