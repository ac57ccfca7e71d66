// A fresh copy of the library, in a world where memory, the clock and the event loop answer to the scheduler.
import { writeSync } from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import workerThreads from 'node:worker_threads';
import { Finding, HALT, Status } from './scheduler.js';

const require = createRequire(import.meta.url);
const RAW = Symbol('the view behind a watched one');
const GLOBALS = [
  'require',
  'process',
  'Atomics',
  'Int32Array',
  'Float64Array',
  'SharedArrayBuffer',
  'FinalizationRegistry',
];
/** Plain accesses are many, and mostly under a latch, so each is less likely to be where a thread is pushed aside. */
const PLAIN_WEIGHT = 0.3;
const IS_VERBOSE = Boolean(process.env.EXPLORE_VERBOSE);

/** An idle worker sets its timers by the size of its heap, which must not differ between two runs of a seed. */
const STEADY_PROCESS = Object.create(process, {
  memoryUsage: { value: () => ({ heapTotal: 0, heapUsed: 0, arrayBuffers: 0 }) },
});

export function compile(code) {
  return new Function('module', ...GLOBALS, `'use strict';${code}`);
}

class InertRegistry {
  register() {}
  unregister() {}
}

class InertChannel {
  port1 = { ref() {}, unref() {} };
}

export class Machine {
  /** While false, accesses are no scheduling points, and a wait is an error. */
  isScheduled = false;
  isDead = false;
  stepsToLive = Infinity;
  #scheduler;
  #timers = new Set();
  #onMail;
  #waiters = new Set();

  /** `nextBuffer` must give every thread the same buffers in the same order, so that they build the same objects. */
  constructor(scheduler, program, { buffer, slot, nextBuffer }) {
    this.#scheduler = scheduler;
    const modules = {
      'node:crypto': { ...require('node:crypto'), randomFillSync: (words) => words.fill(1) },
      'node:os': { endianness: os.endianness, availableParallelism: () => 1 },
      'node:perf_hooks': { performance: { now: () => scheduler.run.clock } },
      'node:timers': {
        setTimeout: (ring, delay) => this.setTimeout(ring, delay),
        setImmediate: (ring) => this.setTimeout(ring, 0),
        clearTimeout: (timer) => this.#timers.delete(timer),
      },
      'node:worker_threads': {
        ...workerThreads,
        isMainThread: true,
        workerData: { treadleBoot: { buffer, slot, program: { mainBuffer: buffer } } },
        getEnvironmentData() {},
        setEnvironmentData() {},
        MessageChannel: InertChannel,
      },
    };
    const module = {};
    program(
      module,
      (name) => modules[name] ?? require(name),
      STEADY_PROCESS,
      this.#atomics(),
      this.#watchedType(Int32Array),
      this.#watchedType(Float64Array),
      new Proxy(SharedArrayBuffer, { construct: nextBuffer }),
      InertRegistry,
    );
    this.library = module.exports;
    this.#trackWaiters();
  }

  /** A dead thread throws before every access, so its `finally` blocks cannot tidy up shared memory. */
  step(weight = 1) {
    if (this.isScheduled && this.stepsToLive-- <= 0) this.isDead = true;
    if (this.isDead || this.#scheduler.hasFailed) throw HALT;
    if (this.isScheduled) this.#scheduler.step(weight);
  }

  setTimeout(ring, delay) {
    const timer = { ring, at: this.#scheduler.run.clock + delay };
    this.#timers.add(timer);
    return timer;
  }

  block(address, timeout) {
    const scheduler = this.#scheduler;
    if (!this.isScheduled) throw scheduler.fail('Deadlock: a call blocks while no other thread can run');
    scheduler.me.blockedAt = address;
    scheduler.sleep(Status.Blocked, scheduler.run.clock + timeout);
  }

  /** Runs `body` and this thread's event loop, until the body has settled or the thread has died. */
  async run(body) {
    let outcome;
    this.isScheduled = true;
    (async () => body())().then(
      () => (outcome = {}),
      (error) => (outcome = { error }),
    );
    for (;;) {
      // The real loop's turn serves only to run all pending promise callbacks.
      await new Promise(setImmediate);
      if (this.#scheduler.hasFailed) throw HALT;
      if (this.isDead || outcome) break;
      try {
        this.#nextEvent()();
      } catch (error) {
        if (!this.isDead) throw error;
      }
    }
    this.isScheduled = false;
    if (!this.isDead && 'error' in outcome) throw outcome.error;
  }

  #nextEvent() {
    const scheduler = this.#scheduler;
    const [timer] = [...this.#timers].sort((a, b) => a.at - b.at);
    scheduler.sleep(Status.Idle, timer?.at ?? Infinity);
    const isDue = timer !== undefined && timer.at <= scheduler.run.clock;
    if (scheduler.me.hasMail && (!isDue || scheduler.random() < 0.5)) {
      scheduler.me.hasMail = 0;
      return this.#onMail;
    }
    this.#timers.delete(timer);
    return timer.ring;
  }

  /** What this thread's waiters say of themselves, while every thread sleeps. */
  audit() {
    const isBlocked = this.#scheduler.me.status === Status.Blocked;
    let findings = 0;
    this.isScheduled = false;
    for (const waiter of this.#waiters) {
      const { demand } = waiter;
      if (isBlocked && waiter.constructor !== this.library.Waiter) findings |= Finding.IsBusy;
      else {
        if (waiter.longestSleep !== Infinity) findings |= Finding.StandsBack;
        const yieldsToWriter = demand.gate.isStarving && demand.isStarverHeldUp?.();
        if (demand.ready() && !yieldsToWriter) findings |= Finding.CouldGo;
      }
    }
    this.isScheduled = true;
    return findings;
  }

  #print(operation) {
    const { index, run } = this.#scheduler;
    const callers = [...new Error().stack.matchAll(/at (?:async )?(.+?) \(eval/g)].map((match) => match[1]);
    writeSync(1, `${run.clock.toFixed(3)} thread ${index}: ${operation} in ${callers.slice(0, 4).join(' < ')}\n`);
  }

  #trackWaiters() {
    const waiters = this.#waiters;
    const { prototype } = this.library.Waiter;
    const { look, leave } = prototype;
    prototype.look = function () {
      waiters.add(this);
      return look.call(this);
    };
    prototype.leave = function (...args) {
      waiters.delete(this);
      return leave.apply(this, args);
    };
  }

  #atomics() {
    const { me } = this.#scheduler;
    const operations = {
      notify: (view, at) => this.#scheduler.notify(at),
      wait: (view, at, value, timeout = Infinity) => view[at] === value && this.block(at, timeout),
      waitAsync: (view, at, value) => {
        if (view[at] !== value) return { async: false, value: 'not-equal' };
        me.listensAt = at;
        return { async: true, value: new Promise((resolve) => (this.#onMail = resolve)) };
      },
    };
    const atomics = {};
    for (const name of Object.getOwnPropertyNames(Atomics)) {
      const operation = operations[name] ?? Atomics[name];
      atomics[name] = (view, at, a, b) => {
        this.step();
        if (IS_VERBOSE && this.isScheduled) this.#print(`${name}(${[at, a, b].filter((n) => n !== undefined)})`);
        return operation(view[RAW], at, a, b);
      };
    }
    return atomics;
  }

  /** Makes each plain read and write of a view of shared memory a step too. */
  #watchedType(Type) {
    const traps = {
      get: (view, key) => {
        if (key === RAW) return view;
        this.step(PLAIN_WEIGHT);
        const value = view[key];
        return typeof value === 'function' ? value.bind(view) : value;
      },
      set: (view, key, value) => {
        this.step(PLAIN_WEIGHT);
        view[key] = value;
        return true;
      },
    };
    return new Proxy(Type, {
      construct: (_, args) =>
        args[0] instanceof SharedArrayBuffer ? new Proxy(new Type(...args), traps) : new Type(...args),
    });
  }
}
