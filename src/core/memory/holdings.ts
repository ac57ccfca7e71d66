/**
 * The references that a worker keeps for a while, in a list that the supervisor can read. So they are dropped when
 * the worker exits, however it does. The links that point forward are valid after every store.
 *
 * A holding is minus the address of its node, or the block's own address where there is no node.
 */
import { clearRetaining, giveAllLists } from './free-lists.js';
import { allocate, free, release } from './heap.js';
import { boot, mem, SUPERVISOR_SLOT } from './memory.js';
import { Area } from './slot.js';
import { ownSlot, slotAt } from './thread-table.js';

const enum Node {
  Block = 2,
  Next,
  /** The address of the word that points to this node. */
  Link,
}

const myFirstNode = ownSlot.addressOf(Area.Holdings);

/** Whether the supervisor cleans up after this thread. The first thread ends only with the heap itself. */
export const isSupervised: boolean = boot?.port !== undefined;

/** Takes over a reference to the block, and returns the holding. It never throws. */
export function hold(block: number): number {
  return isSupervised && block !== 0 ? addNode(block) : block;
}

function addNode(block: number): number {
  let node: number;
  try {
    node = allocate(Node.Link + 1, 0);
  } catch {
    return block;
  }
  const next = mem[myFirstNode];
  mem[node + Node.Block] = block;
  mem[node + Node.Next] = next;
  mem[node + Node.Link] = myFirstNode;
  if (next !== 0) mem[next + Node.Link] = node + Node.Next;
  mem[myFirstNode] = node;
  return -node;
}

/** Ends the holding, and returns the reference to its block. */
export function unhold(holding: number): number {
  if (holding >= 0) return holding;
  const node = -holding;
  const block = mem[node + Node.Block];
  const next = mem[node + Node.Next];
  mem[mem[node + Node.Link]] = next;
  if (next !== 0) mem[next + Node.Link] = mem[node + Node.Link];
  free(node);
  return block;
}

/** Ends the holding, and drops its reference. */
export function releaseHolding(holding: number): void {
  release(unhold(holding));
}

/**
 * Drops all that a worker held, for the supervisor once it has exited. What it held outlives `vacate`, which may give
 * the slot to another.
 */
export function clearSlot(slot: number, vacate: () => void): void {
  const first = Atomics.exchange(mem, slotAt(slot).addressOf(Area.Holdings), 0);
  clearRetaining(slot);
  giveAllLists(slot);
  vacate();
  let node = first;
  while (node !== 0) {
    const next = mem[node + Node.Next];
    release(mem[node + Node.Block]);
    free(node);
    node = next;
  }
  giveAllLists(SUPERVISOR_SLOT);
}
