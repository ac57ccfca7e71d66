/**
 * Finds the first way that works, before any of it is written.
 *
 * A way is rehearsed on a sink of its own, which lists the way's parts and does not enter them. It works unless it
 * refuses, or a part has no way that works. Each choice starts at its best way and only ever moves on, and a failure
 * is passed back to the ways that need that part. So cycles need no care, and the time is linear in the data.
 */
import type { Sink } from '../codec/sink.js';
import { MAX_DEPTH } from '../codec/wire.js';
import { Refusal } from '../common/refusal.js';
import { waysOf } from './decide.js';
import { fitRemedy } from './remedies.js';
import { Guide, Mode, modeInside, type SendNotes, type Way } from './ways.js';

/** How one value travels in one mode, or one field or variable. */
export class Choice {
  readonly value: object | undefined;
  readonly mode: Mode;
  readonly isCaptured: boolean;
  /** A value's are listed when it is visited. */
  ways: readonly Way[];
  /** The way that is taken, as far as is known. It is past the last once all have failed. */
  index = 0;
  /** Why the best way would not do, and why none would. */
  firstRefusal: Refusal | undefined;
  failure: Refusal | undefined;
  /** How many values lie around it, once it has been visited. */
  depth: number | undefined;
  readonly neededBy: Need[] = [];

  constructor(value: object | undefined, ways: readonly Way[], mode: Mode, isCaptured: boolean) {
    this.value = value;
    this.ways = ways;
    this.mode = mode;
    this.isCaptured = isCaptured;
  }

  /** Writes by the way that is taken. */
  write(guide: Guide): void {
    guide.follow(this.ways[this.index], modeInside(this.mode), this.firstRefusal);
  }
}

/** The way at `index` of `holder` has `part` at `position` among its parts. */
interface Need {
  readonly holder: Choice;
  readonly index: number;
  readonly position: number;
  readonly part: Choice;
}

type FindChoice = (value: object, mode: Mode, isCaptured: boolean) => Choice;

/** Findings that took no more words and parts than this are cheaper to make again than to keep. */
const LITTLE_WORK = 512;
/** So many of those are kept all the same, since neighbouring instances often share a part. */
const MOST_CHEAP_FINDINGS = 2048;

class Rehearsal extends Guide {
  /** Counts the words and parts of all runs. */
  work = 0;
  readonly #findChoice: FindChoice;
  #parts: Choice[] = [];
  #failing: Need | undefined;

  constructor(sink: Sink, notes: SendNotes, findChoice: FindChoice) {
    super(sink, notes);
    sink.detour = this;
    this.#findChoice = findChoice;
  }

  write(value: object): void {
    this.#list(this.#findChoice(value, this.mode, this.sink.isCaptured));
  }

  choose(ways: readonly Way[]): void {
    this.#list(new Choice(undefined, ways, this.mode, this.sink.isCaptured));
  }

  #list(part: Choice): void {
    const position = this.#parts.push(part) - 1;
    if (position === this.#failing?.position) throw this.#failing.part.failure;
  }

  /**
   * Gives the parts of the way that is taken, or its refusal.
   * @param failing A part whose failure is thrown where it lies, so that it gathers its path. The way may catch it.
   */
  run(choice: Choice, failing?: Need): Choice[] | Refusal {
    this.#parts = [];
    this.#failing = failing;
    this.sink.isCaptured = choice.isCaptured;
    try {
      choice.write(this);
      return this.#parts;
    } catch (error) {
      if (error instanceof Refusal) return error;
      throw error;
    } finally {
      this.work += 1 + this.sink.length + this.#parts.length;
      this.sink.abandon();
    }
  }
}

export class Survey {
  /** For each mode, those of passed values and then those of captured ones. */
  readonly #choices: Map<object, Choice>[] = [];
  /** The choices that have been added since `tidy`, unless they took too much work to forget. */
  readonly #recent: Choice[] = [];
  readonly #cheap: Choice[] = [];
  readonly #pending: Need[] = [];
  readonly #rehearsal: Rehearsal;
  readonly #isWritten: (value: object, isCaptured: boolean) => boolean;

  /** @param isWritten Whether the message has the value already, so that its parts do not matter. */
  constructor(spare: Sink, notes: SendNotes, isWritten: (value: object, isCaptured: boolean) => boolean) {
    this.#rehearsal = new Rehearsal(spare, notes, this.choiceFor.bind(this));
    this.#isWritten = isWritten;
  }

  choiceFor(value: object, mode: Mode, isCaptured: boolean): Choice {
    const table = this.#tableOf(mode, isCaptured);
    const known = table.get(value);
    if (known) return known;
    const choice = new Choice(value, [], mode, isCaptured);
    table.set(value, choice);
    if (this.#rehearsal.work <= LITTLE_WORK) this.#recent.push(choice);
    return choice;
  }

  #tableOf(mode: Mode, isCaptured: boolean): Map<object, Choice> {
    const index = 2 * mode + Number(isCaptured);
    this.#choices[index] ??= new Map();
    return this.#choices[index];
  }

  /** Forgets cheap findings now and then, so that a long list of instances takes little memory. Call it between choices. */
  tidy(): void {
    const recent = this.#recent.splice(0);
    if (this.#rehearsal.work <= LITTLE_WORK) this.#cheap.push(...recent);
    this.#rehearsal.work = 0;
    if (this.#cheap.length <= MOST_CHEAP_FINDINGS) return;
    for (const { value, mode, isCaptured } of this.#cheap.splice(0)) this.#tableOf(mode, isCaptured).delete(value!);
  }

  /** Moves the choice on to the first of its ways that works, or gives it its failure. */
  settle(choice: Choice): void {
    if (choice.depth === undefined) this.#visit(choice, 0);
    while (this.#pending.length > 0) this.#check(this.#pending.pop()!);
  }

  #visit(choice: Choice, depth: number): void {
    if (choice.value !== undefined) choice.ways = waysOf(choice.value, choice.mode, choice.isCaptured);
    choice.depth = choice.value === undefined ? depth : depth + 1;
    this.#takeWay(choice);
  }

  #check(need: Need): void {
    const { holder, part } = need;
    if (holder.index !== need.index) return;
    if (part.value !== undefined && this.#isWritten(part.value, part.isCaptured)) return;
    if (part.failure) {
      const outcome = this.#rehearsal.run(holder, need);
      if (outcome instanceof Refusal) this.giveUpWay(holder, outcome);
      return;
    }
    part.neededBy.push(need);
    // A value may have no end. The encoder refuses what lies deeper.
    if (part.depth === undefined && holder.depth! < MAX_DEPTH) this.#visit(part, holder.depth!);
  }

  #takeWay(holder: Choice): void {
    const outcome = this.#rehearsal.run(holder);
    if (outcome instanceof Refusal) return this.giveUpWay(holder, outcome);
    // The first part comes off the list first, so that a refusal names the first thing that is wrong.
    for (let position = outcome.length - 1; position >= 0; position--) {
      this.#pending.push({ holder, index: holder.index, position, part: outcome[position] });
    }
  }

  /** Moves the choice on from a way that was refused. Follow with `settle`. */
  giveUpWay(choice: Choice, refusal: Refusal): void {
    choice.firstRefusal ??= refusal;
    choice.index = refusal.isFinal ? choice.ways.length : choice.index + 1;
    if (choice.index < choice.ways.length) return this.#takeWay(choice);
    const { value, mode, isCaptured } = choice;
    choice.failure = value === undefined || mode === Mode.Exact ? refusal : fitRemedy(refusal, value, { isCaptured });
    for (const need of choice.neededBy) this.#pending.push(need);
  }
}
