/** A map's work on its pool: the state that its workers share, and the pages whose results have not all come out. */
import { hold, releaseHolding } from '../../core/memory/holdings.js';
import { nearest } from '../../core/memory/wide-count.js';
import type { IsStuck } from '../../core/wait/waiter.js';
import { checkMapped } from '../../send/warnings/hook.js';
import { ChunkWatch, taskEvents, watchWorkers } from '../state/events.js';
import { cancelFold, endFoldClock, startFoldClock } from '../state/fold.js';
import { isMapHeldUp } from '../state/held-up.js';
import { encodeMapCall, type MapCall } from '../state/map-call.js';
import { MapState } from '../state/map-state.js';
import { Page } from '../state/page.js';
import { refusalOf } from '../state/pool-errors.js';
import { Health, type PoolState } from '../state/pool-state.js';
import { RUNNING_HERE } from '../state/work.js';
import { isWorkerOf, mustHelp, waitsForItself } from '../worker/help.js';
import { OwnedPage } from './owned-page.js';
import type { MapPlan } from './plan.js';
import type { Failed, ResultBuffer } from './result-buffer.js';

export class PageList {
  /** How many items have been submitted. */
  submitted = 0;
  /** How many of them have had their outcomes moved out. */
  moved = 0;
  /** The shared epoch, as of the last move of results. */
  epoch = 0;
  /** Whether it has let go of the shared state, so that no more results will come. */
  isEnded = false;
  readonly state: MapState;
  readonly #pool: PoolState;
  readonly #plan: MapPlan;
  readonly #hasClock: boolean;
  readonly #holding: number;
  readonly #watch: ChunkWatch | undefined;
  readonly #pages: OwnedPage[] = [];
  #completedAtEnd = 0;
  #hasEmptiedPage = false;
  /** Whether the pool is broken, and all the pages so far have been failed for that. */
  #isFailedAsBroken = false;

  constructor(pool: PoolState, call: MapCall, plan: MapPlan) {
    const { chunkSize, timeout, priority, listsResults, isSpread = false } = plan;
    const isFold = plan.fold !== undefined;
    const hasLimit = timeout !== Infinity || plan.signal !== undefined;
    if (!isSpread && call.create === undefined && call.loopSize === undefined) checkMapped(call.fn);
    const settings = { call: encodeMapCall(call), chunkSize, isSpread, isFold, hasLimit, listsResults, priority };
    this.#pool = pool;
    this.#plan = plan;
    this.#hasClock = isFold && timeout !== Infinity;
    this.state = MapState.create(settings, pool.trackCount);
    this.#holding = hold(this.state.at);
    this.#watch = taskEvents.hasSubscribers ? new ChunkWatch(pool, call.fn.name) : undefined;
    if (this.#watch) this.state.reportTo(this.#watch.list);
    watchWorkers(pool);
    if (isFold && plan.onProgress) this.isEager = true;
    if (this.#hasClock) startFoldClock(pool, this.state, timeout);
  }

  get isEmpty(): boolean {
    return this.#pages.length === 0;
  }

  isHeldUpBy(isStuck: IsStuck): boolean {
    return isMapHeldUp(this.#pool, this.state, isStuck);
  }

  /** Whether it has items, of which none has been given to a worker. */
  get isUntouched(): boolean {
    return !this.#hasEmptiedPage && !this.isEmpty && this.#pages[0].isUntouched;
  }

  /** How many items have finished or failed. */
  get completed(): number {
    if (this.isEnded) return this.#completedAtEnd;
    return nearest(Math.round(this.moved * (this.#plan.cut?.itemsInPart ?? 1)), this.state.completed);
  }

  /** How many items a worker now takes at a time. */
  get chunkSize(): number {
    return this.isEnded ? 1 : this.state.chunkSize;
  }

  get hasNews(): boolean {
    if (this.isEnded || this.state.epoch !== this.epoch) return true;
    return this.#pool.health === Health.Broken && !this.#isFailedAsBroken;
  }

  /** Makes the workers announce each item, and not only whole chunks. */
  set isEager(isEager: boolean) {
    if (!this.isEnded) this.state.isEager = isEager;
  }

  /** Submits the first `count` items, each a message or else a number, as one page. It takes over the messages. */
  submit(messages: readonly number[], numbers: readonly number[], count: number): void {
    const page = Page.create(this.state, count, this.submitted);
    for (let index = 0; index < count; index++) page.setInput(index, messages[index], numbers[index]);
    page.count = count;
    this.#pages.push(new OwnedPage(this.#pool, page, this.#plan, this.submitted));
    this.#watch?.notePage(this.submitted, this.#pages[0].offset);
    this.submitted += count;
    this.#isFailedAsBroken = false;
    try {
      if (!this.#pool.submitPage(page)) throw refusalOf(this.#pool);
    } catch (error) {
      this.#pages.pop()!.release();
      throw error;
    }
  }

  /** Moves out the results that are ready and whose turn it is. */
  moveResults(results: ResultBuffer): void {
    this.#isFailedAsBroken = this.#pool.failWorkIfBroken();
    this.epoch = this.state.epoch;
    const pages = this.#pages;
    let index = 0;
    while (index < pages.length && !pages[index].isUntouched) {
      const page = pages[index];
      this.moved += page.moveResults(results);
      if (page.isEmptied) {
        this.#hasEmptiedPage = true;
        pages.splice(index, 1);
        page.release();
      } else if (this.#plan.isOrdered) return;
      else index++;
    }
  }

  /** Takes out any failure so far, in or out of its turn. */
  takeFailure(): Failed | undefined {
    for (const page of this.#pages) {
      if (page.isUntouched) break;
      const failed = page.takeFailure();
      if (failed) return failed;
    }
    return undefined;
  }

  /** Whether this thread is a worker of the pool, and so may have to run items itself. */
  get mayNeedHelp(): boolean {
    return isWorkerOf(this.#pool);
  }

  /** Runs the next item here if it must. Returns whether it did, and throws if a blocking wait could never end. */
  tryHelp(timeout: number, isAsync: boolean): boolean {
    if (!this.mayNeedHelp) return false;
    const isDue = !this.#hasItemRunningHere && mustHelp(this.#pool, timeout !== Infinity);
    const hasHelped = isDue && this.#pages.some((page) => page.tryHelp(isAsync));
    if (!isAsync && this.#hasItemRunningHere) throw waitsForItself();
    return hasHelped;
  }

  get #hasItemRunningHere(): boolean {
    return this.#pages.some((page) => page.indexOf(RUNNING_HERE) >= 0);
  }

  /** Asks the running items to stop. Only a fold's worker is replaced if it does not. */
  askToStop(): void {
    if (this.isEnded) return;
    if (this.#plan.fold) cancelFold(this.#pool, this.state);
    else if (this.state.tryAskToStop()) for (const page of this.#pages) page.alertRunners();
  }

  /** Takes back the items that have not started, as if they had never been submitted. */
  withdrawPending(): void {
    for (const page of this.#pages.splice(0)) {
      page.withdrawPending();
      if (page.isEmptied) page.release();
      else this.#pages.push(page);
    }
  }

  /** Cancels the items that have not started, and drops the others. A fold's running items are asked to stop. */
  cancel(): void {
    if (this.#plan.fold) this.askToStop();
    if (!this.isEmpty) this.state.markLeft();
    for (const page of this.#pages.splice(0)) page.release();
  }

  /** Cancels all the items if none has started. Returns whether it did. */
  tryCancelUntouched(): boolean {
    return this.#pool.whileNothingStarts(() => {
      if (!this.isUntouched) return false;
      this.cancel();
      return true;
    });
  }

  /** Lets go of the shared state, once no page is left or to come. */
  end(): void {
    this.#completedAtEnd = this.completed;
    this.isEnded = true;
    if (this.#hasClock) endFoldClock(this.state);
    this.#watch?.endMap();
    releaseHolding(this.#holding);
  }
}
