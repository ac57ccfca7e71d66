/**
 * What a callback's owner and its callers share: three kinds of counted block.
 *
 *   mailbox   one for each owner, with the calls that it has not taken yet
 *   target    one for each callback. Every handle outside the owner, and every message with one, holds it
 *   letter    one for each call, which holds its target and its task
 *
 * A call is posted by one compare-and-swap, and the owner takes them all by one exchange. The caller that finds the
 * mailbox empty wakes the owner. If it dies first, its death wakes every thread.
 */
import { allocate, Block, cleared, release, retain } from '../core/memory/heap.js';
import { blocksFrom } from '../core/memory/linked-stack.js';
import { mem } from '../core/memory/memory.js';
import { loadText, storeText } from '../core/memory/text.js';
import { hasDied, me, mySlot, unpark } from '../core/memory/thread-table.js';
import { Gate, GATE_WORDS } from '../core/wait/gate.js';
import * as tasks from '../pool/state/task.js';
import { Status } from '../pool/state/work.js';

const enum Box {
  OwnerName = 2,
  OwnerSlot,
  OwnerIdent,
  /** The latest letter, 0 or `CLOSED`. */
  Newest,
  Gate,
}

const enum Target {
  Mailbox = 2,
  IsDisposed,
  Size,
}

const enum Letter {
  Task = 2,
  Target,
  Previous,
  Caller,
  IsNested,
  Size,
}

const CLOSED = -1;

export class Mailbox {
  readonly at: number;
  /** Where the owner's event loop waits. */
  readonly gate: Gate;

  constructor(at: number) {
    this.at = at;
    this.gate = new Gate(mem, at + Box.Gate);
  }

  /** This thread's, with one reference. */
  static create(ownerName: string): Mailbox {
    const name = storeText(ownerName);
    const at = cleared(allocate(Box.Gate + GATE_WORDS, 1), Box.Gate + GATE_WORDS);
    mem[at + Box.OwnerName] = name;
    mem[at + Box.OwnerSlot] = mySlot;
    mem[at + Box.OwnerIdent] = me.ident;
    return new Mailbox(at);
  }

  static of(target: number): Mailbox {
    return new Mailbox(mem[target + Target.Mailbox]);
  }

  get ownerName(): string {
    return loadText(mem[this.at + Box.OwnerName]);
  }

  get ownerIdent(): number {
    return mem[this.at + Box.OwnerIdent];
  }

  get hasOwnerDied(): boolean {
    return hasDied(this.ownerIdent);
  }

  get isClosed(): boolean {
    return Atomics.load(mem, this.at + Box.Newest) === CLOSED;
  }

  get hasLetters(): boolean {
    return Atomics.load(mem, this.at + Box.Newest) > 0;
  }

  /** A new target, with one reference. */
  addTarget(): number {
    const target = allocate(Target.Size, 1);
    mem[target + Target.Mailbox] = retain(this.at);
    mem[target + Target.IsDisposed] = 0;
    return target;
  }

  /**
   * Posts a call, and takes over a reference to its task. If the mailbox is closed, the task ends as `Died`.
   * @param isNested Whether the caller is inside a call of one of its own callbacks.
   */
  post(target: number, task: number, isNested: boolean): void {
    const letter = allocate(Letter.Size, Letter.Previous - Block.Holds);
    mem[letter + Letter.Task] = task;
    mem[letter + Letter.Target] = retain(target);
    mem[letter + Letter.Caller] = me.ident;
    mem[letter + Letter.IsNested] = Number(isNested);
    for (;;) {
      const newest = Atomics.load(mem, this.at + Box.Newest);
      if (newest === CLOSED) return turnAway(letter);
      mem[letter + Letter.Previous] = newest;
      if (Atomics.compareExchange(mem, this.at + Box.Newest, newest, letter) !== newest) continue;
      if (newest === 0) this.#wakeOwner();
      return;
    }
  }

  #wakeOwner(): void {
    this.gate.wakeAll();
    this.unparkOwner();
  }

  /** Makes the owner's blocking wait look again, at whatever gate that is. */
  unparkOwner(): void {
    unpark(mem[this.at + Box.OwnerSlot]);
  }

  /** Hands the letters to the owner, oldest first. The mailbox must be open. */
  takeLetters(): number[] {
    return blocksFrom(Atomics.exchange(mem, this.at + Box.Newest, 0), Letter.Previous);
  }

  /** Turns away the calls that it holds, and all later ones. After the owner's death, any caller may do this. */
  close(): void {
    const newest = Atomics.exchange(mem, this.at + Box.Newest, CLOSED);
    if (newest !== CLOSED) blocksFrom(newest, Letter.Previous).forEach(turnAway);
  }
}

function turnAway(letter: number): void {
  tasks.tryEnd(mem[letter + Letter.Task], Status.Pending, Status.Died);
  release(letter);
}

export function isDisposed(target: number): boolean {
  return Atomics.load(mem, target + Target.IsDisposed) !== 0;
}

export function markDisposed(target: number): void {
  Atomics.store(mem, target + Target.IsDisposed, 1);
}

/** What a letter says. `caller` is an ident. */
export interface Contents {
  readonly task: number;
  readonly target: number;
  readonly caller: number;
  readonly isNested: boolean;
}

export function contentsOf(letter: number): Contents {
  return {
    task: mem[letter + Letter.Task],
    target: mem[letter + Letter.Target],
    caller: mem[letter + Letter.Caller],
    isNested: mem[letter + Letter.IsNested] !== 0,
  };
}
