/** The library as it is built: the public API, wired together, and the function that a worker starts with. */
import { callMethod } from '../actor/actor.js';
import { ActorWorkLoop } from '../actor/actor-loop.js';
import { callByName } from '../actor/resident.js';
import { markClasses } from '../core/base/copies.js';
import { upcalls } from '../core/base/upcalls.js';
import { Shareable } from '../core/memory/shareable.js';
import { isEmbedded } from '../core/process/own-files.js';
import { warnOfMissingMember } from '../core/process/warnings.js';
import { traceWait } from '../diagnostics/events.js';
import { heapUse } from '../diagnostics/heap-use.js';
import { offerProfiler } from '../diagnostics/profile.js';
import { adoptMainThread } from '../host/main-thread.js';
import { serveThreads } from '../host/worker.js';
import * as api from '../index.js';
import { PoolState } from '../pool/state/pool-state.js';
import { poolRecovery } from '../pool/supervision.js';
import { PoolWorkLoop } from '../pool/worker/work-loop.js';
import { registerOwn } from '../send/program/modules/references.js';
import { failAllThreads, markAllDied } from '../supervisor/loss.js';
import { suspendSections } from '../sync/critical-section.js';
import { RWLockSide } from '../sync/rwlock.js';
import { LockableBase } from '../sync/lockable.js';
import { repeatInWorkers } from '../thread/everywhere.js';
import { prepareSwallowWarning } from '../thread/stopping.js';
import { poolOf } from '../thread/record.js';
import { offerCopy } from './one-copy.js';

export * from '../index.js';

registerOwn({ ...api, RWLockSide, LockableBase, callMethod, callByName });
markClasses([...Object.values(api), LockableBase, Shareable], __filename);
offerProfiler();
Object.defineProperty(api.dumpThreads, Symbol.for('treadle.heapUse'), { value: heapUse });
offerCopy({ library: module.exports, isEmbedded });

upcalls.memberMissing = warnOfMissingMember;
upcalls.prepareSwallowWarning = prepareSwallowWarning;
upcalls.repeatInWorkers = repeatInWorkers;
upcalls.traceWait = traceWait;
upcalls.suspendSections = suspendSections;
upcalls.supervisorStarted = adoptMainThread;
upcalls.supervisorGone = markAllDied;
upcalls.supervisorLost = (reason) => failAllThreads(reason, poolRecovery);

export function runWorker(): void {
  serveThreads((record) => {
    const { isActor } = new PoolState(poolOf(record));
    return isActor ? new ActorWorkLoop(record) : new PoolWorkLoop(record);
  });
}
