/**
 * How a pool's memory comes back. Each of its handles, an executor in some thread or one in a message, has a small block
 * that counts it. When the last goes, the pool finishes its tasks and its workers leave.
 */
import { allocate, Block, defineFinalizer, Finalizer, retain, setFinalizer } from '../../core/memory/heap.js';
import { mem } from '../../core/memory/memory.js';
import { Page } from './page.js';
import { PoolState } from './pool-state.js';
import { releaseStreamItems } from './stream-buffer.js';

/**
 * Counts a new handle, and returns its block.
 * @param record For an actor, its thread's. The pool cannot hold that, since the record holds the pool.
 */
export function newHandle(pool: PoolState, record: number = 0): number {
  const handle = allocate(Block.Holds + 2, 2);
  mem[handle + Block.Holds + 1] = record && retain(record);
  mem[handle + Block.Holds] = retain(setFinalizer(pool.at, Finalizer.Pool));
  pool.addHandles(1);
  return setFinalizer(handle, Finalizer.PoolHandle);
}

export function poolOfHandle(handle: number): number {
  return mem[handle + Block.Holds];
}

export function recordOfHandle(handle: number): number {
  return mem[handle + Block.Holds + 1];
}

defineFinalizer(Finalizer.PoolHandle, (handle) => {
  const pool = new PoolState(poolOfHandle(handle));
  if (pool.addHandles(-1) !== 0) return;
  pool.list.closeUnreachable();
  pool.workGate.wakeAll();
  pool.busyGate.wakeAll();
});

defineFinalizer(Finalizer.Pool, (at) => new PoolState(at).list.dispose());
defineFinalizer(Finalizer.MapPage, (at) => new Page(at).releaseItems());
defineFinalizer(Finalizer.Stream, releaseStreamItems);
