/** The hidden thread that owns every worker. It never blocks, runs no code of the user's, and is on no fast path. */
import { boot, ROOT_SLOT } from '../core/memory/memory.js';
import { printError } from '../core/process/output.js';
import { guardTasks, poolRecovery } from '../pool/supervision.js';
import { keepOutputBacklogs } from '../supervisor/output-backlog.js';
import { offerProbes } from '../supervisor/probe.js';
import { serve } from '../supervisor/server.js';
import { openVault } from '../supervisor/vault-store.js';
import { superviseWorkers } from '../supervisor/workers.js';
import { describeError } from '../future/unread-failures.js';

// All workers would end with this thread, and whoever blocks on one would never hear of it.
process.on('uncaughtException', (error) => {
  printError(`treadle's supervisor has failed, and the process cannot go on:\n${describeError(error)}`);
  process.kill(process.pid, 'SIGABRT');
});

keepOutputBacklogs();
superviseWorkers(poolRecovery);
guardTasks();
openVault();
offerProbes();
serve(boot!.port, ROOT_SLOT);
