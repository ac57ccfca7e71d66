// What a scenario uses beside the library. Its own records are shared between the threads, and are no steps.
import { overlay } from './scheduler.js';

export function makeToolkit(scheduler, machine, nextBuffer) {
  const t = {
    /** A scheduling point. */
    step: () => machine.step(),
    /** A choice made by the seed. Use it inside a thread, never while the scenario is being built. */
    pick: (...choices) => scheduler.pick(choices),
    /** The virtual time. */
    now: () => scheduler.run.clock,
    /** A delay that tends to end while the other threads are in the middle of something. */
    soon: () => scheduler.run.stepTime * (1 + 300 * scheduler.random() ** 2),
    /** Blocks the thread, so that its event loop does not turn. */
    pause: (delay = t.soon()) => machine.block(-1, delay),
    /** Blocks until another thread has made `fact` true. */
    until(fact) {
      while (!fact()) t.pause(10 + t.soon());
    },
    /** Takes a step or a pause. */
    dawdle: () => t.pick(t.step, t.pause)(),
    /** A thread that dawdles, and then runs `body`. */
    later: (body) => () => {
      t.dawdle();
      return body();
    },
    /** A thread that runs `body` once `fact` is true. */
    when: (fact, body) => () => {
      t.until(fact);
      return body();
    },
    /** A signal that aborts soon, with `t.aborted` as its reason. */
    signal() {
      const controller = new AbortController();
      machine.setTimeout(() => controller.abort(t.aborted), t.soon());
      return controller.signal;
    },
    aborted: Symbol('aborted'),
    /** Kills this thread at one of its next `steps` steps, if it takes that many. */
    dieWithin: (steps) => void (machine.stepsToLive = Math.floor(scheduler.random() * steps)),
    /** Takes `dieWithin` back. */
    survive: () => void (machine.stepsToLive = Infinity),
    isDeathKnown: () => machine.library.deathCount() > 0,
    /** Named numbers, which start at 0. */
    counters: (...names) => overlay(new Float64Array(nextBuffer()), 0, names),
    /** A list of numbers. */
    log() {
      const numbers = new Float64Array(nextBuffer());
      return { push: (value) => (numbers[++numbers[0]] = value), read: () => [...numbers.subarray(1, numbers[0] + 1)] };
    },
    /** Calls the blocking method or its async twin, as the seed chooses. */
    either: (object, method, ...args) => object[t.pick(method, `${method}Async`)](...args),
    /** As `either`, with a timeout or a signal that strikes soon. An abort gives false. */
    async briefly(object, method, ...args) {
      if (t.pick(true, true, false)) return t.either(object, method, ...args, { timeout: t.soon() });
      return t.unless(t.aborted, () => object[`${method}Async`](...args, { signal: t.signal() }));
    },
    /** The result of `action`, or false if it throws `expected`, or an instance of it. */
    async unless(expected, action) {
      try {
        return await action();
      } catch (error) {
        if (typeof expected === 'function' ? error instanceof expected : error === expected) return false;
        throw error;
      }
    },
  };
  return t;
}
