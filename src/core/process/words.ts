/** The shared words about the process as a whole: its output, its end and its supervisor. */
import { Global, mem, ROOT_SLOT } from '../memory/memory.js';
import { unpark } from '../memory/thread-table.js';

export const enum Process {
  /** Eight words each for stdout and stderr: see `output.ts`. */
  Lanes = Global.OutputLocks,
  /** Whether stdout and stderr are one pipe, and so share a lane. */
  IsOnePipe = Global.OutputLocks + 16,
  /** The columns and rows of stdout, then of stderr, if they are terminals. */
  Sizes = Global.OutputLocks + 20,
  /** The bits of `News` that the first thread has not read. */
  News = Global.OutputLocks + 32,
  /** 0 until the supervisor has started. */
  SupervisorIdent = Global.OutputLocks + 40,
  /** How many supervisors have been lost. */
  Era,
  /** See `first-worker.ts`. */
  WantsFirstWorker,
  /** Set while the first thread, in its `exit` event, waits for workers. */
  IsExiting = Global.OutputLocks + 48,
  /** A bit for each slot whose worker has work to do at exit. */
  ExitWork = Global.OutputLocks + 64,
  /** A bit for each slot whose worker has begun that work. */
  ExitBegun = Global.OutputLocks + 96,
  /** Set while some thread reads a closure through the inspector. It is only a hint that a task is about to come. */
  IsReadingClosure = Global.OutputLocks + 128,
}

/** The first two equal their descriptors. */
export const enum News {
  StdoutClosed = 1,
  StderrClosed = 2,
}

/** Reaches the first thread, whether it is blocked or on its event loop. */
export function tellFirstThread(news: News): void {
  Atomics.or(mem, Process.News, news);
  Atomics.notify(mem, Process.News);
  unpark(ROOT_SLOT);
}
