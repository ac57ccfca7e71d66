/**
 * Every length of time that the library chooses for itself, with its reason. A name ends in its unit: milliseconds or
 * microseconds. The defaults of public options stand with those options.
 */

// Spinning. A sleep and its wake-up cost far more than a short wait, so a thread first watches for a moment.

/** For a lock, a queue or a stream, whose other side is usually about to act. */
export const WAIT_SPIN_US = 30;

/** For an idle worker's next task or thread, which a caller in a loop sends at once. */
export const IDLE_SPIN_US = 50;

/** For an awaited outcome. It holds up the caller's event loop. */
export const RESULT_SPIN_US = 20;

/** For a callback's next call, which a caller in a loop makes as soon as it has woken. It holds up the event loop. */
export const SERVE_SPIN_US = 50;

/** For the other side of a task whose buffers are moved. */
export const HANDOVER_SPIN_US = 15;

// Idle workers.

/** A pool's worker blocks so long before its event loop turns: the task's submitter may need this very core. */
export const IDLE_BLOCK_MS = 2;

/**
 * It blocks again after a turn that left nothing on the loop. Not all that may be there can be seen, hence the bound.
 */
export const LONG_IDLE_BLOCK_MS = 100;

/** A worker with no thread stays warm so long for the next `spawn`, and then gives its memory back. */
export const IDLE_LIFETIME_MS = 5000;

/**
 * An idle thread collects its garbage after this, since only a collection frees the shared objects that it has
 * dropped.
 */
export const IDLE_COLLECTION_MS = 1000;

/** While little memory is at stake, a pause must be this much longer to be worth a collection. */
export const SMALL_COLLECTION_DELAY_MS = 1500;

/** A heap that was shrunk slows the next burst of work, so all but a huge one get this much longer. */
export const HEAP_SHRINK_DELAY_MS = 3000;

/** The vault keeps an unused buffer so long, in case it is sent again. */
export const VAULT_SWEEP_DELAY_MS = 50;

/** The first thread cannot tell when it is idle, so it lets go of the shared buffers that it has sent after this. */
export const LOOSEN_BUFFERS_AFTER_MS = 100;

// Workers with `concurrency`.

/** A worker leaves a task so long to one that has none, and may still be starting. */
export const IDLE_PEER_PATIENCE_MS = 100;

/** It leaves it so long to one that has fewer. One that is silent for longer is computing. */
export const BUSY_PEER_PATIENCE_MS = 5;

/** A task that waits for nothing on the event loop may wait for a later task. It counts as stalled after this. */
export const LATER_TASK_MS = 2000;

/** However short `stopGrace` is, an event loop gets so long to show that it turns. */
export const LEAST_PING_MS = 100;

// Turns of the event loop.

/** Async waits that succeed at once let timers and I/O run so often. */
export const AWAIT_TURN_EVERY_MS = 1;

/** A blocking wait that serves a stream of calls looks at what it waits for so often. */
export const SERVE_SLICE_MS = 0.2;

/** Callers whose order does not matter go on so long while another waits for that turn. */
export const OVERTAKE_TURN_MS = 10;

/** A busy worker lets its event loop run so often between tasks. A turn costs as much as several small tasks. */
export const WORKER_TURN_EVERY_MS = 20;

/** An awaiting thread lends its core to the worker so long. It stays well below the timers' resolution. */
export const RESULT_NAP_MS = 0.2;

/** A submitter gives a sleeping worker so long to wake for its moved buffers, which otherwise go to the vault. */
export const HANDOVER_WAIT_MS = 0.5;

// Fairness.

/** Newcomers may overtake a waiter so long, which keeps a contended lock fast. */
export const STARVING_AFTER_MS = 1;

/** Others stand back so long for a starving async waiter, whose event loop may not be turning. */
export const ASYNC_PRECEDENCE_GRACE_MS = 5;

/** The same for a blocked waiter, which needs only a core. */
export const BLOCKING_PRECEDENCE_GRACE_MS = 50;

/** A thread's async reads of an `RWLock` that stand still so long are taken to wait for its new one. */
export const READERS_STANDSTILL_MS = 500;

// Maps and streams.

/** A chunk's work is so long that waking the reader for it costs one part in a hundred, even where waking is slow. */
export const CHUNK_MS = 8;

/** A finished item may go unnoticed so long while the rest of its chunk runs, which saves a wake-up for each. */
export const MAP_RESULT_DELAY_MS = 20;

/** A `forRange` that takes less is within a few of the kernel's time slices, and so uses no more threads than cores. */
export const SHORT_LOOP_MS = 20;

/** A worker that folds reports its progress so often, and not for each item. */
export const FOLD_REPORT_EVERY_MS = 20;

/** A reader that leaves a map waits so long for an input that is in the middle of an item. */
export const INPUT_CLOSING_GRACE_MS = 100;

/** A generator that takes longer than this for an item is not worth a spin, so its reader waits for several at once. */
export const SLOW_STREAM_ITEM_US = 3;

/** The reader waits so long at most for such a batch, and so a lone item may be that late. */
export const STREAM_BATCH_MS = 4;

/** A generator whose reader takes nothing for so long stops keeping the process alive. */
export const STREAM_PAUSE_MS = 50;

/** A reader that takes nothing for so long is more likely stuck than slow. */
export const STREAM_STALL_MS = 5000;

// Stopping.

/** A run that has ignored a request to stop is named in a warning once it has been blocked so long. */
export const SWALLOWED_REQUEST_MS = 3000;

/** A scope repeats its request at shares of its grace, but no sooner than this, so that a child gets a core first. */
export const SCOPE_LEAST_REPEAT_MS = 20;

/** A scope whose grace has no end repeats it so often. */
export const SCOPE_REPEAT_WITHOUT_GRACE_MS = 2500;

// Failures.

/**
 * A worker that is loading a timed-out task's modules gets so much longer, since its successor would start from
 * nothing.
 */
export const LOADING_GRACE_MS = 2000;

/** A pool that could not start a worker tries again, since a running task may wait for the work that is left. */
export const START_AGAIN_AFTER_MS = 250;

/** The supervisor tries a pool's latch again after this. Its holder may be dead, which only a turn can show. */
export const LATCH_AGAIN_AFTER_MS = 1;

/** A kill that lands inside a call of the inspector can be swallowed, so it is repeated. */
export const KILL_AGAIN_AFTER_MS = 500;

/** A worker with child processes gets so long to end its thread by itself, since after a kill nobody could reap them. */
export const PARENT_KILL_DELAY_MS = 500;

/** A daemon whose rounds keep failing pauses between them, for up to this, so that it does not take a core. */
export const DAEMON_BACKOFF_LIMIT_MS = 100;

/** An `EventLoopThread` whose `readEvent` finds nothing, and returns sooner than this, pauses so long. */
export const EMPTY_READ_PAUSE_MS = 1;

/** No thread can report the supervisor's death, so a blocked first thread looks so often while it starts. */
export const SUPERVISOR_START_CHECK_MS = 50;

/** The same once it runs, when its death is far less likely. */
export const SUPERVISOR_CHECK_MS = 1000;

/** A supervisor whose event loop could not be made does not even close its port, so it counts as dead after this. */
export const SUPERVISOR_START_LIMIT_MS = 30_000;

/** A dump waits so long for a thread's stack. A thread inside a native call cannot be interrupted. */
export const STACK_WAIT_MS = 1000;

/** It waits so much longer for each thread that it asks, since their answers share a few cores. */
export const STACK_WAIT_PER_THREAD_MS = 5;

/** A search for deadlocks waits so long for each blocked thread to confirm its wait. */
export const DEADLOCK_LOOK_WAIT_MS = 1000;

// Output and exit.

/** Node.js cannot wait for room in a terminal that another process has made non-blocking, so a writer tries again. */
export const FULL_TERMINAL_FIRST_PAUSE_MS = 0.05;

/** That pause doubles up to this, which a reader does not notice. */
export const FULL_TERMINAL_PAUSE_LIMIT_MS = 10;

/** A main thread that stays blocked never finishes its earlier output, and that must not silence the others. */
export const OUTPUT_HOLD_LIMIT_MS = 5000;

/** A worker's first thread waits so long for a preload's I/O, such as the look-up before a server listens. */
export const PRELOAD_IO_WAIT_MS = 1000;

/** A worker that leaves waits so long for a preload's `beforeExit` listeners, whose collector may be out of reach. */
export const PRELOAD_FLUSH_WAIT_MS = 5000;

/** A worker that has ended stays so long to reap its child processes. It keeps its heap meanwhile. */
export const CHILD_REAP_WAIT_MS = 60_000;

/** A worker that leaves waits so long for its files. A stream that never rests must not keep its pool from ending. */
export const FILE_FLUSH_WAIT_MS = 5000;

/** The exit waits so long for a pool's worker that is inside a task, or has only just left one. */
export const EXIT_TASK_GRACE_MS = 200;

/** It waits so long for a worker whose event loop may be stuck, and for all after `process.exit()`. */
export const EXIT_WAIT_MS = 5000;

// Sending.

/** Sends that follow each other more closely look at `process.env.TZ` only if a date shows that it has changed. */
export const TIME_ZONE_CHECK_MS = 0.1;

/** A quicker send is as quick as a send gets. */
export const SLOW_SEND_MS = 0.05;

/** A send of a few words may take so long after a pause, when the processor's caches are cold. */
export const COLD_SEND_MS = 1;

/** Once a function's slow sends have taken so long in all, its runs are timed too, to compare the two. */
export const TIME_RUNS_AFTER_MS = 50;

/** Slow sends that have taken less in all are not worth a warning. */
export const WARN_OF_SENDS_AFTER_MS = 1000;

// Actors.

/** An actor that has been blocked on a call for so long looks for a cycle. Quicker calls then take no shared latch. */
export const BLOCK_CYCLE_CHECK_MS = 20;

/** The same for an awaited call. A `Promise.race` looks like any other `await`, so a shorter timer gets to win one. */
export const AWAIT_CYCLE_CHECK_MS = 1000;

// The cluster.

/** A submitter that has never reached Redis waits so long for it, and one that closes waits so long for a reply. */
export const CONNECT_WITHIN_MS = 5000;

/** Waits for Redis count in steps of this, so that a stretch in which the thread is blocked counts as one step. */
export const REDIS_TIMER_STEP_MS = 100;

/** The pause between attempts to reach Redis: soon enough to save a lock, and no load on a server that is starting. */
export const RECONNECT_AFTER_MS = 1000;

/** No event tells of a job that has vanished or a socket that is dead, so Redis is asked this often. */
export const REDIS_CHECK_MS = 5000;

/** A read of events blocks so long. BullMQ abandons one that takes a second more, so it must fit a large reply. */
export const READ_EVENTS_MS = 10_000;

/** A socket that is silent for so long is replaced. It is above a blocking read, and above a large job's upload. */
export const REDIS_SILENCE_MS = 15_000;

/** How long a job's lock lasts. No task runs on the thread that renews it, so it is short, and a death shows soon. */
export const JOB_LOCK_MS = 10_000;

/** Locks are renewed this often, so that a machine may miss three turns. */
export const RENEW_LOCKS_MS = 2500;

/** Redis keeps a result so long for a submitter that is blocked or cut off. One that reads it removes it at once. */
export const KEEP_RESULTS_MS: number = 24 * 60 * 60 * 1000;

/** Sockets keep a process alive, so an executor with no task closes them after this. */
export const DISCONNECT_AFTER_MS = 1000;

/** Finished jobs are removed a little later, so that a removal does not delay the next submit. */
export const REMOVE_JOBS_AFTER_MS = 50;

/** A chunk's work is long beside a job's cost, and short enough for machines to finish together. */
export const CLUSTER_CHUNK_MS = 50;

/** A short input is cut finer for more machines, but into no less work than this. */
export const LEAST_CLUSTER_CHUNK_MS = 10;

/** A chunk that is not full waits so long for an idle input. */
export const IDLE_INPUT_WAIT_MS = 5;

/** Looking for a write to a read-only copy is done after every run if it takes less than this. */
export const QUICK_COMPARE_MS = 0.05;

/** A slower look takes no more than this share of a worker's time. */
export const COMPARE_SHARE = 0.05;
