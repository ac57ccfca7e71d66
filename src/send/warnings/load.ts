/** Loads the checks, which are a bundle of their own, so that a thread that sends no function never compiles them. */
import type { AsyncLocalStorage } from 'node:async_hooks';
import { requireOwn } from '../../core/process/own-files.js';
import * as toolkit from './toolkit.js';

export interface SentCall {
  readonly fn: Function;
  readonly args: readonly unknown[];
  /** It is for `everywhere` or an initializer. */
  readonly isSetUp: boolean;
  /** It is an actor's class or factory. */
  readonly isActor?: boolean;
}

/** A storage whose `getStore` a call reaches, with its name and its place there. */
export interface ReadStorage {
  readonly storage: AsyncLocalStorage<unknown>;
  readonly name: string;
  readonly place: string;
}

/** A place where a function compares objects of the captured variable `name` by identity. */
export interface Comparison {
  readonly fn: Function;
  readonly name: string;
  readonly objects: ReadonlySet<object>;
  readonly place: string;
}

export interface Checks {
  /** Checks a function with two parameters or more that a map calls with one argument. */
  checkIndex(fn: Function): void;
  comparisonsIn(fn: Function): Comparison[];
  /** Checks whether the arguments hold an object that is compared. */
  checkPassed(comparisons: readonly Comparison[], args: readonly unknown[]): void;
  /**
   * Checks the code of a call that has been written. Returns whether to check again at a later send.
   * @param sent The code that the message holds, by its address.
   * @param checked The addresses that earlier sends have had checked.
   */
  checkSent(call: SentCall, sent: Map<number, Function | undefined>, checked: ReadonlySet<number>): boolean;
  /** Checks only what the function does with these arguments. */
  checkCalled(call: SentCall): void;
  storagesReadBy(fn: Function): ReadStorage[];
  /** The text of `TREADLE_SLOW`. */
  complaintAbout(fn: Function, args: readonly unknown[], isLarge: boolean): string;
}

/** The bundle is a function of its `require`, by which it gets this copy of the toolkit. */
type Bundle = (require: () => typeof toolkit) => Checks;

let loaded: Checks | undefined;

export function checks(): Checks {
  loaded ??= (requireOwn('./treadle-checks.cjs') as Bundle)(() => toolkit);
  return loaded;
}
