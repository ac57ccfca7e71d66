/** The shared words about the process as a whole: its output, its end and its supervisor. */
import { Global } from '../memory/memory.js';

export const enum Process {
  /** Set while the first thread, in its `exit` event, waits for workers. */
  IsExiting = Global.OutputLocks + 140,
  /** A bit for each slot whose worker has work to do at exit. */
  ExitWork = Global.OutputLocks + 160,
  /** A bit for each slot whose worker has begun that work. */
  ExitBegun = Global.OutputLocks + 192,
}
