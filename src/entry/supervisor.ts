/** The hidden thread that owns every worker. It never blocks, runs no code of the user's, and is on no fast path. */
import { boot, ROOT_SLOT } from '../core/memory/memory.js';
import { me } from '../core/memory/thread-table.js';
import { tryEndStart } from '../core/process/lifeline.js';
import { printError } from '../core/process/output.js';
import { serveScopes } from '../group/scope-clock.js';
import { serveClocks } from '../pool/clocks.js';
import { poolRecovery } from '../pool/supervision.js';
import { servePendingOutput } from '../supervisor/pending-output.js';
import { serveOwnedFiles } from '../supervisor/owned-files.js';
import { serveEvaluations } from '../supervisor/evaluate.js';
import { provide, serve } from '../supervisor/server.js';
import { openVault } from '../supervisor/vault-store.js';
import { superviseWorkers } from '../supervisor/workers.js';
import { describeError } from '../future/unread-failures.js';

// All workers end with this thread. The first thread then fails their waiters, and starts another when it needs one.
process.on('uncaughtException', (error) => {
  printError(`treadle's supervisor has failed:\n${describeError(error)}`);
  process.exit(1);
});

if (!tryEndStart(me.ident)) process.exit(1);
provide({ ping() {} });
servePendingOutput();
serveOwnedFiles();
superviseWorkers(poolRecovery);
serveClocks();
serveScopes();
openVault();
serveEvaluations();
serve(boot!.port, ROOT_SLOT);
