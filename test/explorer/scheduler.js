// One thread runs at a time: the one that has the baton. It alone reads and writes the scheduler's shared state, and
// every choice comes from one seeded generator, so a seed decides the whole run.
export const THREADS = 4;

export const Status = { Running: 0, Blocked: 1, Idle: 2, Done: 3 };

/** Unwinds a thread that has died, or whose run has failed. */
export const HALT = new Error('The simulated thread has halted');

const MAX_STEPS = 200_000;
const MAX_SLEEPS = 5000;
/** A run draws one of each: how often a thread is pushed aside, and the milliseconds that a step takes. */
const PREEMPTION_RATES = [1 / 5, 1 / 15, 1 / 40, 1 / 120];
const STEP_TIMES = [0.0005, 0.005, 0.03, 0.15];

const RUN_FIELDS = ['random', 'clock', 'steps', 'sleeps', 'rate', 'stepTime', 'lowest', 'trace', 'deaths', 'auditor'];
const THREAD_FIELDS = ['status', 'priority', 'wakeAt', 'blockedAt', 'listensAt', 'hasMail', 'findings'];

/** What a sleeping thread reports about its own waiters. */
export const Finding = { CouldGo: 1, StandsBack: 2, IsBusy: 4 };

/** An object whose number fields lie in `numbers`, from `at` on. */
export function overlay(numbers, at, names) {
  const field = (i) => ({ get: () => numbers[at + i], set: (value) => void (numbers[at + i] = value) });
  return Object.defineProperties({}, Object.fromEntries(names.map((name, i) => [name, field(i)])));
}

export function schedulerMemory() {
  return {
    turns: new Int32Array(new SharedArrayBuffer(4 * (THREADS + 1))),
    numbers: new Float64Array(new SharedArrayBuffer(8 * (RUN_FIELDS.length + THREADS * THREAD_FIELDS.length))),
  };
}

export class Scheduler {
  /** Why the run failed, in the thread that found out. */
  failure;
  /** Returns this thread's findings. */
  audit;
  #turns;

  constructor({ turns, numbers }, index) {
    this.#turns = turns;
    this.index = index;
    this.run = overlay(numbers, 0, RUN_FIELDS);
    this.threads = Array.from({ length: THREADS }, (_, i) =>
      overlay(numbers, RUN_FIELDS.length + i * THREAD_FIELDS.length, THREAD_FIELDS),
    );
    this.me = this.threads[index];
  }

  reset(seed) {
    const { run } = this;
    Object.assign(run, { random: seed, clock: 1, steps: 0, sleeps: 0, lowest: 0, trace: 0, deaths: 0, auditor: -1 });
    run.rate = this.pick(PREEMPTION_RATES);
    run.stepTime = this.pick(STEP_TIMES);
    for (const thread of this.threads) {
      Object.assign(thread, { status: Status.Running, priority: this.random(), listensAt: -1, hasMail: 0 });
    }
  }

  /** From 0 up to 1: a counter, with its bits mixed. */
  random() {
    let bits = (this.run.random = (this.run.random + 0x9e3779b9) | 0);
    for (let round = 0; round < 3; round++) bits = Math.imul(bits ^ (bits >>> 15), 0x2c1b3c6d);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  }

  pick(choices) {
    return choices[Math.floor(this.random() * choices.length)];
  }

  get hasFailed() {
    return Atomics.load(this.#turns, THREADS) !== 0;
  }

  /** Ends the run in every thread. */
  fail(reason) {
    if (Atomics.exchange(this.#turns, THREADS, 1) === 0) this.failure = reason;
    for (let index = 0; index < THREADS; index++) this.give(index);
    return HALT;
  }

  give(index) {
    Atomics.store(this.#turns, index, 1);
    Atomics.notify(this.#turns, index);
  }

  awaitTurn() {
    for (;;) {
      while (!this.hasFailed && Atomics.exchange(this.#turns, this.index, 0) === 0) {
        Atomics.wait(this.#turns, this.index, 0);
      }
      if (this.hasFailed) throw HALT;
      if (this.run.auditor < 0 || this.run.auditor === this.index) return;
      this.me.findings = this.audit();
      this.give(this.run.auditor);
    }
  }

  /**
   * The runnable thread of highest priority runs. Now and then it drops below all others, which stalls it at that
   * very instruction for as long as they have work: most races need one or two such stalls, and no more.
   */
  step(weight) {
    const { run } = this;
    if (++run.steps > MAX_STEPS) throw this.fail(`Livelock: the threads took more than ${MAX_STEPS} steps`);
    run.clock += run.stepTime;
    run.trace = (Math.imul(run.trace, 31) + this.index + 1) | 0;
    if (this.random() < run.rate * weight) {
      this.me.priority = --run.lowest;
      if (this.random() < 0.15) this.#skipToNextTimer();
    }
    this.#switch();
  }

  sleep(status, wakeAt) {
    if (++this.run.sleeps > MAX_SLEEPS) throw this.fail(`Livelock: the threads slept more than ${MAX_SLEEPS} times`);
    Object.assign(this.me, { status, wakeAt });
    this.#switch();
    this.me.status = Status.Running;
  }

  notify(address) {
    for (const thread of this.threads) {
      if (thread.status === Status.Blocked && thread.blockedAt === address) thread.status = Status.Running;
      if (thread.listensAt === address) Object.assign(thread, { listensAt: -1, hasMail: 1 });
    }
  }

  /** Passes the baton on without waiting for it. Once all threads are done it goes to thread 0. */
  leave() {
    this.give(this.#choose());
  }

  #switch() {
    const next = this.#choose();
    if (next === this.index) return;
    this.give(next);
    this.awaitTurn();
  }

  #canRun({ status, wakeAt, hasMail }) {
    if (status === Status.Running) return true;
    return status !== Status.Done && (wakeAt <= this.run.clock || (status === Status.Idle && hasMail === 1));
  }

  #choose() {
    const { threads } = this;
    for (;;) {
      let best = -1;
      for (let i = 0; i < THREADS; i++) {
        if (this.#canRun(threads[i]) && (best < 0 || threads[i].priority > threads[best].priority)) best = i;
      }
      if (best >= 0) return best;
      const asleep = threads.flatMap((thread, i) => (thread.status === Status.Done ? [] : [i]));
      if (asleep.length === 0) return 0;
      this.#auditSleepers(asleep);
      if (!this.#skipToNextTimer()) throw this.fail(`Deadlock: nothing will wake thread ${asleep.join(', ')}`);
    }
  }

  #skipToNextTimer() {
    const sleepers = this.threads.filter(({ status }) => status === Status.Blocked || status === Status.Idle);
    const time = Math.min(...sleepers.map(({ wakeAt }) => wakeAt));
    if (time !== Infinity) this.run.clock = Math.max(this.run.clock, time);
    return time !== Infinity;
  }

  /**
   * While all sleep, no waiter may be able to go. A timer would get it going again and so hide the fault, which is
   * why this comes before time moves. Standing back is in order only for a thread that is dead or busy.
   */
  #auditSleepers(asleep) {
    this.run.auditor = this.index;
    for (const index of asleep) {
      if (index === this.index) this.me.findings = this.audit();
      else {
        this.give(index);
        this.awaitTurn();
      }
    }
    this.run.auditor = -1;
    const having = (finding) => asleep.filter((index) => this.threads[index].findings & finding);
    const hasExcuse = this.run.deaths > 0 || having(Finding.IsBusy).length > 0;
    const stranded = having(Finding.CouldGo);
    if (stranded.length === 0 || (hasExcuse && having(Finding.StandsBack).length > 0)) return;
    throw this.fail(`Lost wake-up: all threads sleep, though thread ${stranded.join(', ')} could go on`);
  }
}
