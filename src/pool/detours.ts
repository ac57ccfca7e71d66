/**
 * One thread's unsettled tasks in one pool that may start out of turn: those with a priority or a pin. Each has a place
 * on a checklist, so a collection looks only at those that have ended.
 */
import { hold, releaseHolding } from '../core/memory/holdings.js';
import { deathCount } from '../core/memory/thread-table.js';
import { CHECKLIST_CAPACITY, createChecklist, hasTicks, takeTicks } from './state/checklist.js';
import type { PinRoute } from './state/pin.js';
import * as tasks from './state/task.js';

interface Waiting {
  poll(): unknown;
  abandon(): void;
}

/** This thread's side of one checklist. */
interface Sheet {
  readonly checklist: number;
  readonly holding: number;
  readonly waiting: Map<number, Waiting>;
  /** How many of its places have been given out. */
  used: number;
}

/** One such task's place. */
export interface Detour {
  readonly sheet: Sheet;
  readonly index: number;
  readonly pin: PinRoute | undefined;
  /** It is a broadcast whose worker left before it could start. */
  wasPassedOver: boolean;
}

export class Detours {
  size = 0;
  readonly #sheets = new Set<Sheet>();
  /** The sheet that is being filled. */
  #open: Sheet | undefined;
  #deaths = deathCount();

  /** Puts a new task on a checklist. Follow it with `add` once the task is submitted, or else with `remove`. */
  enlist(task: number, pin: PinRoute | undefined): Detour {
    if (this.#open === undefined || this.#open.used === CHECKLIST_CAPACITY) {
      const checklist = createChecklist();
      this.#open = { checklist, holding: hold(checklist), waiting: new Map(), used: 0 };
      this.#sheets.add(this.#open);
    }
    const sheet = this.#open;
    const index = sheet.used;
    sheet.used++;
    tasks.putOnChecklist(task, sheet.checklist, index);
    return { sheet, index, pin, wasPassedOver: false };
  }

  add({ sheet, index }: Detour, waiting: Waiting): void {
    sheet.waiting.set(index, waiting);
    this.size++;
  }

  remove({ sheet, index }: Detour): void {
    if (sheet.waiting.delete(index)) this.size--;
    if (sheet.waiting.size === 0) this.#close(sheet);
  }

  #close(sheet: Sheet): void {
    if (this.#sheets.delete(sheet)) releaseHolding(sheet.holding);
    if (sheet === this.#open) this.#open = undefined;
  }

  /** Polls those that have ended. A death ends tasks with no tick, so after one it polls them all. */
  collect(): void {
    const deaths = deathCount();
    const pollsAll = deaths !== this.#deaths;
    this.#deaths = deaths;
    for (const { checklist, waiting } of this.#sheets) {
      if (!pollsAll && !hasTicks(checklist)) continue;
      const ticks = takeTicks(checklist);
      for (const index of pollsAll ? [...waiting.keys()] : ticks) waiting.get(index)?.poll();
    }
  }

  /** Lets go of the heap, for a worker that is about to exit. */
  abandon(): void {
    for (const sheet of this.#sheets) {
      for (const waiting of sheet.waiting.values()) waiting.abandon();
      sheet.waiting.clear();
      this.#close(sheet);
    }
    this.size = 0;
  }
}
