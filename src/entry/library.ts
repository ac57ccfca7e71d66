/** The library as it is built: the public API, wired together, and the function that a worker starts with. */
import { connectDiagnostics } from '../diagnostics/events.js';
import { serveThreads } from '../host/worker.js';
import * as api from '../index.js';
import { PoolWorkLoop } from '../pool/worker/work-loop.js';
import { registerOwn } from '../send/modules/references.js';
import { RWLockSide } from '../sync/rwlock.js';
import { LockableBase } from '../sync/lockable.js';

export * from '../index.js';

registerOwn({ ...api, RWLockSide, LockableBase });
connectDiagnostics();

export function runWorker(): void {
  serveThreads((record) => new PoolWorkLoop(record));
}
