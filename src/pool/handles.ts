/** Sending an object that stands for a pool. A thread that receives the same pool again gets the same object. */
import { retain } from '../core/memory/heap.js';
import { registerHandle } from '../send/common/registry.js';
import type { PoolClient } from './client.js';
import { newHandle, poolOfHandle, recordOfHandle } from './state/lifetime.js';

interface PoolHandleType<T extends object> {
  readonly name: string;
  matches(value: object): value is T;
  clientOf(owner: T): PoolClient;
  /** The record of a thread that goes with the pool. */
  recordOf?(owner: T): number;
  /** Makes a thread's object, which takes over a reference to the pool's block, but not to the record. */
  adopt(at: number, record: number): T;
}

export function registerPoolHandle<T extends object>(type: PoolHandleType<T>): void {
  /** By the address of the pool, which the object keeps from being reused. */
  const owners = new Map<number, WeakRef<T>>();
  const forgetter = new FinalizationRegistry<number>((at) => {
    if (!owners.get(at)?.deref()) owners.delete(at);
  });
  const remember = (owner: T): T => {
    const { at } = type.clientOf(owner).pool;
    if (owners.get(at)?.deref()) return owner;
    owners.set(at, new WeakRef(owner));
    forgetter.register(owner, at);
    return owner;
  };
  registerHandle<T>({
    name: type.name,
    matches: type.matches,
    pack: (owner) => ({
      data: undefined,
      block: newHandle(type.clientOf(remember(owner)).pool, type.recordOf?.(owner)),
    }),
    unpack(_, handle) {
      const at = poolOfHandle(handle);
      return owners.get(at)?.deref() ?? remember(type.adopt(retain(at), recordOfHandle(handle)));
    },
  });
}
