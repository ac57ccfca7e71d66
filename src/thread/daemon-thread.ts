/** Threads that loop until they are stopped. */
import { DAEMON_BACKOFF_LIMIT_MS, EMPTY_READ_PAUSE_MS } from '../core/base/budgets.js';
import { checkOptions, isThenable } from '../core/base/checks.js';
import { now } from '../core/base/deadline.js';
import { ThreadError } from '../core/base/errors.js';
import { turnAfterSlowStep } from '../core/wait/loop.js';
import { printError } from '../core/process/output.js';
import { sleepAsync } from '../core/wait/sleep.js';
import { stoppableRun, ThreadExit } from '../core/wait/stop.js';
import { describeError } from '../future/unread-failures.js';
import { Kind } from './record.js';
import { REQUEST_IS_DUE, unlessStalled } from './stall.js';
import { askToStop } from './stopping.js';
import { insideOf, KIND, OPTION_KEYS, Thread, type ThreadOptions, UNASKED_END } from './thread.js';

function endsTheLoop(error: unknown): boolean {
  return error instanceof ThreadExit || stoppableRun()?.caused(error) === true;
}

/**
 * A thread that calls `iterate` again and again until it is stopped. Every hook may be async. It is a daemon by
 * default.
 */
export class DaemonThread<A extends readonly unknown[] = readonly never[]> extends Thread<void, A> {
  constructor(options?: ThreadOptions<unknown, A>) {
    checkOptions(options, OPTION_KEYS);
    super({ ...options, daemon: options?.daemon ?? true } as ThreadOptions<void, A>);
  }

  /** Runs once, before the loop. If it throws, the thread fails. */
  setUp(): unknown {
    return undefined;
  }

  /** One turn of the loop. By default it calls `target`. */
  iterate(): unknown {
    return super.run();
  }

  /** Runs once, after the loop. It can still wait. */
  tearDown(): unknown {
    return undefined;
  }

  /**
   * Gets an error from `iterate`, and by default prints it. The loop goes on after a short pause, unless this throws.
   */
  onError(error: unknown): unknown {
    return printError(`Error in daemon thread "${this.name}", which goes on:\n${describeError(error)}`);
  }

  /** Runs if the thread ends without having been asked to. By default it prints that. */
  onPrematureExit(): unknown {
    return printError(`Daemon thread "${this.name}" ended without being asked to stop`);
  }

  /** Asks it to stop, which wakes the library wait that it is in. `join()` waits until `tearDown` has run. */
  stop(reason?: unknown): void {
    askToStop(insideOf(this as Thread).view, reason);
  }

  override start(): this {
    const { view, plan } = insideOf(this as Thread);
    const isBare = this.iterate === DaemonThread.prototype.iterate && this.run === DaemonThread.prototype.run;
    if (view.isOrigin && isBare && !plan.target)
      throw new ThreadError('A DaemonThread needs a target, or an iterate() of its own');
    return super.start();
  }

  /** Calls the hooks. Override those instead. */
  override async run(): Promise<void> {
    let isSetUp = false;
    try {
      await unlessStalled(this.setUp(), REQUEST_IS_DUE);
      isSetUp = true;
      await loop(this as DaemonThread);
    } catch (error) {
      if (!stoppableRun()?.caused(error)) throw error;
      isSetUp = true;
    } finally {
      stoppableRun()?.beginCleanUp();
      if (isSetUp) await this.tearDown();
    }
  }

  /** @internal */
  override get [KIND](): Kind {
    return Kind.DaemonThread;
  }

  /** @internal */
  override [UNASKED_END](): unknown {
    return this.onPrematureExit();
  }
}

async function loop(daemon: DaemonThread): Promise<void> {
  let pause = 0;
  while (!stoppableRun()?.isRequested) {
    try {
      const turn = unlessStalled(daemon.iterate(), REQUEST_IS_DUE);
      if (isThenable(turn)) await turn;
      pause = 0;
    } catch (error) {
      if (endsTheLoop(error)) throw error;
      await daemon.onError(error);
      pause = Math.min(pause * 2 || 1, DAEMON_BACKOFF_LIMIT_MS);
      if (!stoppableRun()?.isRequested) await sleepAsync(pause);
    }
    await turnAfterSlowStep();
  }
}

/** A `DaemonThread` that reads events and handles them one at a time. */
export class EventLoopThread<E = unknown> extends DaemonThread {
  /** Waits for the next event, as with `queue.get()`. Only `undefined` means that there was none. */
  readEvent(): E | undefined | PromiseLike<E | undefined> {
    throw new ThreadError('An EventLoopThread needs a readEvent() of its own');
  }

  /** Deals with one event. */
  handleEvent(_event: E): unknown {
    throw new ThreadError('An EventLoopThread needs a handleEvent() of its own');
  }

  /** Gets an error from `handleEvent`, and by default passes it to `onError`. The loop goes on. */
  onEventError(_event: E, error: unknown): unknown {
    return this.onError(error);
  }

  override start(): this {
    const { prototype } = EventLoopThread;
    const isBare = this.readEvent === prototype.readEvent || this.handleEvent === prototype.handleEvent;
    if (insideOf(this).view.isOrigin && isBare) {
      throw new ThreadError('An EventLoopThread needs a readEvent() and a handleEvent() of its own');
    }
    return super.start();
  }

  /** Reads one event and handles it. */
  override async iterate(): Promise<void> {
    const began = now();
    const event = await this.readEvent();
    if (event === undefined) {
      // A `readEvent` that does not wait must not take a whole core.
      const hasWaited = now() - began >= EMPTY_READ_PAUSE_MS;
      if (!hasWaited && !stoppableRun()?.isRequested) await sleepAsync(EMPTY_READ_PAUSE_MS);
      return;
    }
    try {
      await this.handleEvent(event);
    } catch (error) {
      if (endsTheLoop(error)) throw error;
      await this.onEventError(event, error);
    }
  }

  /** @internal */
  override get [KIND](): Kind {
    return Kind.EventLoopThread;
  }
}
