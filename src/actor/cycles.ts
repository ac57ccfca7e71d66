/**
 * Finds cycles of calls that wait for each other. A wait for another call, in an actor or a callback, once it has lasted a while and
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
  /** Either pool is 0 where the call is a callback's. */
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
  /** A callback's has none. */
  readonly pool?: PoolState;
  readonly task: number;
  readonly buffer?: number;
  readonly name: string;
  readonly isDone: boolean;
  /** Fails the call with the error of a wait for it, if it has not started. */
  failIfPending?(error: Error): void;
}

/** A call that this thread runs. The task 0 stands for the whole actor. */
interface Waiter {
  /** A callback's has none. */
  readonly pool?: PoolState | undefined;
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

/** The calls of this thread's callbacks that are on the stack. */
export const callbacksOnStack: Waiter[] = [];
/** Those whose promises are pending, by the name of the frame that awaits each. */
const awaitingCallbacks = new Map<string, Waiter>();

/** Awaits the promise of a callback's call, in a frame whose name tells which call that is. */
export function followCallback(
  call: Waiter,
  promise: PromiseLike<unknown>,
  onValue: (value: unknown) => void,
  onError: (error: unknown) => void,
): void {
  const frame = `treadle callback ${call.task}`;
  const { [frame]: follow } = {
    async [frame](): Promise<void> {
      try {
        onValue(await promise);
      } catch (error) {
        onError(error);
      }
    },
  };
  awaitingCallbacks.set(frame, call);
  void follow();
}

/** The callback's call has its outcome, whatever becomes of its promise. */
export function forgetCallback(task: number): void {
  if (awaitingCallbacks.size > 0) awaitingCallbacks.delete(`treadle callback ${task}`);
}

/** The running call of this thread's actor, unless a timeout or an abort could end it. */
function actorsCall(): Waiter | undefined {
  const call = actor?.waiter();
  return call && { pool: actor!.pool, task: call.task, name: call.name };
}

/** Awaits a call's promise. This frame is then at the end of the async stack of all that the call is waiting for. */
export async function awaitedByCall(result: PromiseLike<unknown>): Promise<unknown> {
  return await result;
}

/** After an `await`: the call that depends on the running function. Background work has none. */
function awaitingCall(): Waiter | undefined {
  for (const site of callSites(MOST_FRAMES) ?? []) {
    // Only `Promise.all` needs every one of its promises.
    if (site.getFunctionName() === 'any' && site.getPromiseIndex() !== null) return undefined;
    if (site.getFunctionName() === awaitedByCall.name) return actorsCall();
    const callback = awaitingCallbacks.get(site.getFunctionName() ?? '');
    if (callback) return callback;
  }
  return undefined;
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
  // Callbacks run inside each other's waits, so only its own wait holds one up.
  if (pool === 0) return edges.find((other) => mem[other + Word.WaiterTask] === mem[edge + Word.AwaitedTask]);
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
  const nameOf = ({ pool, name }: Waiter): string =>
    pool ? `${name || 'a function'} in "${pool.prefix}"` : `the ${name}`;
  const text = storeText(`${nameOf(waiter)} waits for ${nameOf(awaited)}`);
  const blocks = [waiter.pool?.at ?? 0, waiter.task, awaited.pool?.at ?? 0, awaited.task, awaited.buffer ?? 0];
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
    `A cycle of calls can never end: ${cycle.join(', and ')}. ` +
      "Do not wait for one of them, await it and raise the actor's concurrency, or call the object's own method directly",
  );
  awaited.failIfPending?.(error);
  throw error;
}

/** All that a blocking wait of this thread holds up. */
function blockedCalls(): Waiter[] {
  const call = actorsCall();
  // Outside any call, a timer of the object's is blocking the thread.
  const mayBeStopped = call === undefined && stoppableRun() !== undefined;
  if (!actor || mayBeStopped) return [...callbacksOnStack];
  return [...callbacksOnStack, { pool: actor.pool, task: 0, name: call?.name ?? 'background work' }];
}

class CycleCheck implements DeadlockCheck {
  readonly #awaited: AwaitedCall;

  constructor(awaited: AwaitedCall) {
    this.#awaited = awaited;
  }

  block(wait: (timeout: number) => boolean): boolean {
    if (wait(BLOCK_CYCLE_CHECK_MS)) return true;
    if (this.#awaited.isDone) return wait(Infinity);
    const removals: (() => void)[] = [];
    try {
      for (const waiter of blockedCalls()) removals.push(addEdge(waiter, this.#awaited));
      return wait(Infinity);
    } finally {
      for (const remove of removals) remove();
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
    const waiter = isLong && !this.#awaited.isDone ? awaitingCall() : undefined;
    const remove = waiter && addEdge(waiter, this.#awaited);
    try {
      return await wait;
    } finally {
      remove?.();
    }
  }
}

/** Only a wait in an actor or a callback can be part of a cycle. */
export function cycleCheckFor(awaited: AwaitedCall): DeadlockCheck | undefined {
  const mayBeInCall = actor !== undefined || callbacksOnStack.length > 0 || awaitingCallbacks.size > 0;
  return mayBeInCall ? new CycleCheck(awaited) : undefined;
}
