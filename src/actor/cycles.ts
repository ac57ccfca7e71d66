/**
 * Finds cycles of calls that wait for each other. A wait in an actor for another call, once it has lasted a while and
 * nothing else can end it, becomes an edge on a list that all threads share. Whoever adds the edge that closes a cycle
 * gets a `DeadlockError` instead. Edges are added and removed under one latch, so a cycle has one such victim.
 */
import { AWAIT_CYCLE_CHECK_MS, BLOCK_CYCLE_CHECK_MS } from '../core/base/budgets.js';
import { alarm } from '../core/base/deadline.js';
import { DeadlockError } from '../core/base/errors.js';
import { callSites } from '../core/internals/call-sites.js';
import { allocate, Block, release, retain } from '../core/memory/heap.js';
import { latched } from '../core/memory/latch.js';
import { blocksFrom, pushBlock } from '../core/memory/linked-stack.js';
import { Global, mem } from '../core/memory/memory.js';
import { loadText, storeText } from '../core/memory/text.js';
import { hasDied, me } from '../core/memory/thread-table.js';
import { stoppableRun } from '../core/wait/stop.js';
import type { DeadlockCheck } from '../future/inbox.js';
import { PoolState } from '../pool/state/pool-state.js';
import { StreamBuffer } from '../pool/state/stream-buffer.js';
import * as tasks from '../pool/state/task.js';
import { Status } from '../pool/state/work.js';

const enum Word {
  // Blocks that it holds.
  Text = 2,
  WaiterPool,
  /** 0 if the wait holds up the whole actor. */
  WaiterTask,
  AwaitedPool,
  AwaitedTask,
  /** A stream's, whose next item ends the wait too, or 0. */
  AwaitedBuffer,
  // Plain words.
  Ident,
  Next,
  Size,
}

/** How deep a chain of awaits is followed. */
const MOST_FRAMES = 256;

/** A call that is waited for. */
export interface AwaitedCall {
  readonly pool: PoolState;
  readonly task: number;
  readonly buffer: number;
  readonly name: string;
  readonly isDone: boolean;
  /** Fails the call with the error of a wait for it, if it has not started. */
  failIfPending(error: Error): void;
}

/** A call of this thread's actor. The task 0 stands for the building of the object. */
interface Waiter {
  readonly task: number;
  readonly name: string;
}

let actor: { readonly pool: PoolState; waiter(): Waiter | undefined } | undefined;

/** @param waiter Gives the call that is running, unless a timeout or an abort could end it. */
export function enterActor(pool: PoolState, waiter: () => Waiter | undefined): void {
  actor = { pool, waiter };
}

export function leaveActor(): void {
  actor = undefined;
}

/** Awaits a call's promise. This frame is then at the end of the async stack of all that the call is waiting for. */
export async function awaitedByCall(result: PromiseLike<unknown>): Promise<unknown> {
  return await result;
}

/** After an `await`: whether a call depends on the running function, which is then no mere background work. */
function isAwaitedByCall(): boolean {
  for (const site of callSites(MOST_FRAMES) ?? []) {
    // Only `Promise.all` needs every one of its promises.
    if (site.getFunctionName() === 'any' && site.getPromiseIndex() !== null) return false;
    if (site.getFunctionName() === awaitedByCall.name) return true;
  }
  return false;
}

function isUnfinished(task: number): boolean {
  const status = tasks.statusOf(task);
  return status === Status.Pending || status >= Status.Running;
}

function hasItem(at: number): boolean {
  if (at === 0) return false;
  const buffer = new StreamBuffer(retain(at));
  const { isEmpty } = buffer.channel.store;
  buffer.release();
  return !isEmpty;
}

/** Whether its wait goes on. Its thread may be late to remove it. */
function isStanding(edge: number): boolean {
  const waiter = mem[edge + Word.WaiterTask];
  if (waiter !== 0 && !isUnfinished(waiter)) return false;
  // The item is looked for last: a generator yields before it waits.
  return isUnfinished(mem[edge + Word.AwaitedTask]) && !hasItem(mem[edge + Word.AwaitedBuffer]);
}

/** An edge among these by which the call that `edge` waits for is held up, if there is one. */
function blockerOf(edge: number, edges: readonly number[]): number | undefined {
  const pool = mem[edge + Word.AwaitedPool];
  const own = edges.filter((other) => mem[other + Word.WaiterPool] === pool);
  const direct = own.find((other) => [0, mem[edge + Word.AwaitedTask]].includes(mem[other + Word.WaiterTask]));
  const waitingCalls = new Set(own.map((other) => mem[other + Word.WaiterTask]));
  return direct ?? (waitingCalls.size >= new PoolState(pool).concurrency ? own[0] : undefined);
}

/** The edges from `first` round a cycle that can never end. Empty if its wait may still end. */
function cycleFrom(first: number): number[] {
  let stuck = blocksFrom(mem[Global.CallWaits], Word.Next).filter(isStanding);
  for (let before = Infinity; stuck.length < before;) {
    const edges = stuck;
    before = edges.length;
    stuck = edges.filter((edge) => blockerOf(edge, edges) !== undefined);
  }
  const cycle: number[] = [];
  if (stuck.includes(first))
    for (let edge = first; !cycle.includes(edge); edge = blockerOf(edge, stuck)!) cycle.push(edge);
  return cycle;
}

/** Removes `done`, and the edges of dead threads. */
function removeEdges(done: number): void {
  let link: number = Global.CallWaits;
  for (let edge = mem[link]; edge !== 0; edge = mem[link]) {
    if (edge !== done && !hasDied(mem[edge + Word.Ident])) link = edge + Word.Next;
    else {
      mem[link] = mem[edge + Word.Next];
      release(edge);
    }
  }
}

function createEdge(waiter: Waiter, awaited: AwaitedCall): number {
  const { pool } = actor!;
  const nameOf = (of: PoolState, { name }: Waiter): string => `${name || 'a function'} in "${of.prefix}"`;
  const text = storeText(`${nameOf(pool, waiter)} waits for ${nameOf(awaited.pool, awaited)}`);
  const blocks = [pool.at, waiter.task, awaited.pool.at, awaited.task, awaited.buffer];
  const edge = allocate(Word.Size, Word.Ident - Block.Holds);
  mem.set([text, ...blocks.map((block) => block && retain(block)), me.ident], edge + Word.Text);
  return edge;
}

/** Adds the edge and returns its undoing, or throws if it closes a cycle. */
function addEdge(waiter: Waiter, awaited: AwaitedCall): () => void {
  const edge = createEdge(waiter, awaited);
  const cycle = latched(mem, Global.CallWaitsLatch, () => {
    removeEdges(0);
    pushBlock(Global.CallWaits, edge, Word.Next);
    const texts = cycleFrom(edge).map((each) => loadText(mem[each + Word.Text]));
    if (texts.length > 0) removeEdges(edge);
    return texts;
  });
  if (cycle.length === 0) return () => latched(mem, Global.CallWaitsLatch, () => removeEdges(edge));
  const error = new DeadlockError(
    `A cycle of actors' calls can never end: ${cycle.join(', and ')}. ` +
      "Do not wait for one of them, await it and raise the actor's concurrency, or call the object's own method directly",
  );
  awaited.failIfPending(error);
  throw error;
}

class CycleCheck implements DeadlockCheck {
  readonly #awaited: AwaitedCall;

  constructor(awaited: AwaitedCall) {
    this.#awaited = awaited;
  }

  block(wait: (timeout: number) => boolean): boolean {
    if (wait(BLOCK_CYCLE_CHECK_MS)) return true;
    if (this.#awaited.isDone) return wait(Infinity);
    const waiter = actor!.waiter();
    // Outside any call, a timer of the object's is blocking the thread.
    const mayBeStopped = waiter === undefined && stoppableRun() !== undefined;
    const remove = mayBeStopped ? undefined : addEdge({ task: 0, name: waiter?.name ?? 'a callback' }, this.#awaited);
    try {
      return wait(Infinity);
    } finally {
      remove?.();
    }
  }

  async follow(wait: Promise<boolean>): Promise<boolean> {
    const isLong = await new Promise<boolean>((resolve) => {
      const cancel = alarm(AWAIT_CYCLE_CHECK_MS, () => resolve(true));
      const end = (): void => {
        cancel();
        resolve(false);
      };
      wait.then(end, end);
    });
    const waiter = isLong && !this.#awaited.isDone && isAwaitedByCall() ? actor?.waiter() : undefined;
    const remove = waiter && addEdge(waiter, this.#awaited);
    try {
      return await wait;
    } finally {
      remove?.();
    }
  }
}

/** Only a wait in an actor can be part of a cycle. */
export function cycleCheckFor(awaited: AwaitedCall): DeadlockCheck | undefined {
  return actor && new CycleCheck(awaited);
}
