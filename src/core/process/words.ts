/** Where the shared words about the process as a whole lie. Each belongs to the file that is named beside it. */
import { Global } from '../memory/memory.js';

export const enum Process {
  /** `lane.ts`: eight words each for stdout and stderr. */
  Lanes = Global.OutputLocks,
  /** `lane.ts`: whether the two are one pipe. */
  IsOnePipe = Global.OutputLocks + 16,
  /** `terminal-size.ts`: the columns and rows of stdout, then of stderr. */
  TerminalSizes = Global.OutputLocks + 20,
  /** `closed-pipes.ts`: the descriptors of which the first thread has not heard. */
  ClosedPipes = Global.OutputLocks + 32,
  /** `lifeline.ts`: 0 until the supervisor has started. */
  SupervisorIdent = Global.OutputLocks + 40,
  /** `lifeline.ts`: how many supervisors have been lost. */
  Era,
  /** `send/program/source-maps.ts` */
  UsesSourceMaps,
  /** `time-zone.ts` */
  TimeZoneChanges,
  /** `exit-work.ts`: set while the first thread, in its `exit` event, waits for workers. */
  IsExiting = Global.OutputLocks + 48,
  /** `exit-work.ts`: a bit for each slot whose worker has work to do at exit. */
  ExitWork = Global.OutputLocks + 64,
  /** `exit-work.ts`: a bit for each slot whose worker has begun that work. */
  ExitBegun = Global.OutputLocks + 96,
  /** `closure-hint.ts` */
  IsReadingClosure = Global.OutputLocks + 128,
}
