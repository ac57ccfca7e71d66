/** Makes an actor's pool, and starts its one worker. */
import { release, retain } from '../core/memory/heap.js';
import { connect } from '../core/process/link.js';
import { begin, discard, putActor, Readers, seal } from '../send/message.js';
import { finishCall } from '../send/propagate.js';
import { inheritHooks } from '../thread/hooks.js';
import { checkLimits, type ResourceLimits, storeLimits } from '../thread/limits.js';
import { markShared } from '../thread/record.js';
import { defaultName } from '../thread/thread.js';
import { rulesOf } from '../pool/settings.js';
import { watchWorkers } from '../pool/state/events.js';
import { PoolState } from '../pool/state/pool-state.js';
import { ActorState } from './state.js';

interface Settings {
  readonly target: Function;
  readonly args?: readonly unknown[] | undefined;
  readonly name?: string | undefined;
  readonly concurrency?: number | undefined;
  readonly maxPending?: number | undefined;
  readonly resourceLimits?: ResourceLimits | undefined;
}

function encodeStart({ target, args = [] }: Settings): number {
  const encoder = begin(Readers.One);
  putActor(encoder, target, args);
  const message = finishCall(encoder);
  try {
    return seal(message);
  } catch (error) {
    discard(message);
    throw error;
  }
}

/** Returns a reference to its record. */
function startThread(pool: PoolState): number {
  let record = 0;
  const prepare = (made: number): void => {
    record = retain(made);
    markShared(record);
    inheritHooks(record);
  };
  try {
    pool.addWorker(pool.seats, { prepare });
    return record;
  } catch (error) {
    release(record);
    throw error;
  }
}

/** Returns references to the pool's block and to the thread's record. */
export function startActor(settings: Settings): [pool: number, record: number] {
  const { concurrency, maxPending } = settings;
  const rules = rulesOf({ minWorkers: 1, maxWorkers: 1, concurrency, maxPending });
  const limits = storeLimits(checkLimits(settings.resourceLimits));
  connect();
  const initializer = ActorState.create(encodeStart(settings));
  const prefix = settings.name || defaultName(settings.target, 'Actor');
  const pool = PoolState.create(rules, { prefix, limits, initializer, finalizer: 0, isActor: true });
  try {
    watchWorkers(pool);
    return [pool.at, startThread(pool)];
  } catch (error) {
    release(pool.at);
    throw error;
  }
}
