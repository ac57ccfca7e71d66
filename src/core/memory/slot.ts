/**
 * One row of the thread table. It says which thread a worker runs, and what must be cleared if that dies.
 * The thread that reserved the slot writes it first, then its worker, and the supervisor after a death.
 */
import { Global, mem, SLOT_WORDS } from './memory.js';

/** The parts of a row that other files own. Each lays out its own part. */
export const enum Area {
  /** Two words. */
  Wake = 0,
  Reply = 2,
  WantsLatch = 3,
  /** Up to twelve words. */
  Waits = 4,
  Retaining = 44,
  Holdings = 45,
  /** Two words for each bin of the heap. */
  FreeLists = 48,
}

const enum Slot {
  State = 16,
  Record = 17,
  KeepsAlive = 18,
  Limits = 19,
  WorkList = 20,
  ThreadId = 21,
  IsWindingUp = 22,
  StartsFor = 23,
  Ident = 24,
  PinList = 30,
}

export class SlotRow {
  readonly #base: number;

  constructor(slot: number) {
    this.#base = Global.Slots + slot * SLOT_WORDS;
  }

  addressOf(area: Area): number {
    return this.#base + area;
  }

  #load(word: Slot): number {
    return Atomics.load(mem, this.#base + word);
  }

  #store(word: Slot, value: number): void {
    Atomics.store(mem, this.#base + word, value);
  }

  /** A `SlotState`, or minus the ident of the thread that has reserved the slot. See `thread/slots.ts`. */
  get state(): number {
    return this.#load(Slot.State);
  }

  set state(state: number) {
    this.#store(Slot.State, state);
  }

  trySwapState(expected: number, state: number): boolean {
    return Atomics.compareExchange(mem, this.#base + Slot.State, expected, state) === expected;
  }

  /** The record of the thread that runs here, or 0. The slot has a reference to it. */
  get record(): number {
    return this.#load(Slot.Record);
  }

  set record(record: number) {
    this.#store(Slot.Record, record);
  }

  /** The ident of the slot's latest thread. */
  get ident(): number {
    return mem[this.#base + Slot.Ident];
  }

  set ident(ident: number) {
    mem[this.#base + Slot.Ident] = ident;
  }

  /** Whether its thread keeps the process alive. Lower it through `thread/keep-alive.ts`, which tells the waiters. */
  get keepsAlive(): boolean {
    return this.#load(Slot.KeepsAlive) !== 0;
  }

  set keepsAlive(keepsAlive: boolean) {
    this.#store(Slot.KeepsAlive, Number(keepsAlive));
  }

  /** The address of the worker's resource limits, as text. A worker is reused only for the same ones. */
  get limits(): number {
    return mem[this.#base + Slot.Limits];
  }

  set limits(limits: number) {
    mem[this.#base + Slot.Limits] = limits;
  }

  /** Node's id of the worker, or 0 while there is none. */
  get threadId(): number {
    return this.#load(Slot.ThreadId);
  }

  set threadId(threadId: number) {
    this.#store(Slot.ThreadId, threadId);
  }

  /** Whether a worker that is already on offer again still winds up its last thread. */
  get isWindingUp(): boolean {
    return this.#load(Slot.IsWindingUp) !== 0;
  }

  set isWindingUp(isWindingUp: boolean) {
    this.#store(Slot.IsWindingUp, Number(isWindingUp));
  }

  /** For a pool's worker, the address of the pool's work list. It keeps the process alive while that has work. */
  get workList(): number {
    return this.#load(Slot.WorkList);
  }

  set workList(workList: number) {
    this.#store(Slot.WorkList, workList);
  }

  /** While it has a work list: the address of the list of the tasks that only this worker may run. */
  get pinList(): number {
    return this.#load(Slot.PinList);
  }

  set pinList(pinList: number) {
    this.#store(Slot.PinList, pinList);
  }

  /** The address of the pool for which the thread is starting a worker, or 0. */
  set startsFor(pool: number) {
    this.#store(Slot.StartsFor, pool);
  }

  /** Returns that pool, and leaves 0. */
  takeStartsFor(): number {
    return Atomics.exchange(mem, this.#base + Slot.StartsFor, 0);
  }

  /** Clears the words that show what a dead thread waited for. */
  clearWaits(): void {
    for (let word: number = Area.WantsLatch; word < Slot.State; word++) this.#store(word, 0);
  }

  /** Empties what a dead thread has left. The caller takes over the reference to the record. */
  clearThread(): void {
    this.record = 0;
    this.workList = 0;
    this.isWindingUp = false;
  }
}
