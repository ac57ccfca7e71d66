// A pool for scenarios. Its state, work list, dispatcher, idle policy, retirement and recovery are the real ones.
// The rig stands in for the start of a thread, and for the user's code: work runs the scenario's `work(id)`.
import assert from 'node:assert/strict';

const RULES = {
  minWorkers: 0,
  maxWorkers: 2,
  concurrency: 1,
  idleTimeout: Infinity,
  maxTasksPerWorker: Infinity,
  maxHeapMbPerWorker: Infinity,
  maxPending: Infinity,
  stopGrace: Infinity,
};

/** The pool as one copy of the library sees it. A start is a note, which the next free thread picks up. */
function attach(library, shared, starts) {
  const startGate = new library.Gate(library.mem, shared.startGate);
  class RiggedPool extends library.PoolState {
    launchWorker(seat) {
      starts.seats.push(seat.index);
      starts.starters.push(library.me.ident);
      startGate.wakeAll();
      return library.me.ident;
    }
  }
  return { pool: new RiggedPool(shared.pool), startGate };
}

export function poolRig(library, t, { work = t.dawdle, submitters = 1, ...rules }) {
  const { Block, me, mem, mySlot, RUNNING_HERE, Status, tasks, Total } = library;
  const shared = t.counters('pool', 'startGate', 'startsTaken', 'submittersDone', 'isOver', 'victimSeat');
  const starts = { seats: t.log(), starters: t.log() };
  /** The id of a task is its address, and that of an item is its index. */
  const [runs, submitted] = [t.log(), t.log()];
  if (shared.pool === 0) {
    const setUp = { prefix: 'pool', limits: 0, initializer: 0, finalizer: 0 };
    shared.pool = library.PoolState.create({ ...RULES, ...rules }, setUp).at;
    const words = Block.Holds + library.GATE_WORDS;
    shared.startGate = library.cleared(library.allocate(words, 0), words) + Block.Holds;
  }
  const { pool, startGate } = attach(library, shared, starts);

  function waitAt(gate, ready) {
    const demand = { kind: 'Future', gate, ready, attempt: ready };
    return t.pick(true, false) ? library.block(demand, Infinity) : library.awaitDemand(demand, {});
  }

  function run(id) {
    assert.ok(!runs.read().includes(id), 'Work ran twice');
    runs.push(id);
    return work(id);
  }

  function runTask(task, beforeOutcome) {
    const end = () => void pool.tryEndTask(task, RUNNING_HERE, Status.Value);
    const rest = run(task);
    if (rest instanceof Promise) return rest.then(end);
    beforeOutcome?.();
    return end();
  }

  function beginChunk(worker, { page, from, to }, urgent) {
    let index = from;
    const claim = () => {
      while (index < to && !page.tryClaim(index)) index++;
      if (index < to) worker.started++;
      pool.tookWork();
    };
    const runItems = () => {
      for (; index < to; index++, claim()) {
        run(index);
        page.tryMove(index, RUNNING_HERE, Status.Value);
        page.map.announce();
        if (urgent.mustGiveWay()) return;
      }
    };
    claim();
    return { run: runItems };
  }

  async function serve(seat, steps) {
    const worker = new library.WorkerState(pool, seat);
    const retirement = new library.Retirement(worker);
    const runner = {
      runTask(task, beforeOutcome) {
        worker.started++;
        if (t.pick(true, true, false)) return runTask(task, beforeOutcome);
        return Promise.resolve().then(() => runTask(task));
      },
      beginChunk: (...chunk) => beginChunk(worker, ...chunk),
      runApart: (work) => work(),
      rest() {},
      needsLoop: () => t.pick(true, false),
    };
    if (steps) {
      shared.victimSeat = seat.at;
      t.dieWithin(steps);
    }
    await new library.Dispatcher(worker, retirement, runner).run();
    t.survive();
    retirement.giveUpSeat();
  }

  const hasStart = () => shared.startsTaken < starts.seats.read().length;
  const hasEnded = (status) => status !== Status.Pending && status < Status.Running;

  return {
    pool,
    runs,
    waitAt,
    /** Runs a task here, as a worker does that waits for it. */
    runTask,

    /** A thread that serves as one worker after another. With `diesWithin`, each of them may die within so many steps. */
    worker:
      ({ diesWithin } = {}) =>
      async () => {
        while (!shared.isOver) {
          await waitAt(startGate, () => shared.isOver === 1 || hasStart());
          if (!hasStart()) continue;
          const start = shared.startsTaken++;
          const seat = pool.seats[starts.seats.read()[start]];
          if (seat.tryPass(starts.starters.read()[start], me.ident)) await serve(seat, diesWithin);
        }
      },

    /** A thread that runs `body`. The last such thread shuts the pool down, and waits for its end. */
    submitter: (body) => async () => {
      await body();
      if (++shared.submittersDone < submitters) return;
      pool.close();
      await waitAt(pool.exitGate, () => pool.isOver);
      shared.isOver = 1;
      startGate.wakeAll();
    },

    /** Returns the task, or 0 if the pool refuses it. */
    submit() {
      const task = tasks.create(0, 0);
      if (!pool.list.tryPush(task)) return 0;
      submitted.push(task);
      pool.wakeWorker();
      return task;
    },

    /**
     * Submits a task that may start out of turn, and returns it with a wait for its end that goes by its checklist alone.
     * @param before Is given the task before any worker can see it.
     */
    submitOutOfTurn({ priority = 0, key, seat = key === undefined ? undefined : pool.seatOfKey(key) }, before) {
      const [task, checklist] = [tasks.create(0, 0, true), library.createChecklist()];
      tasks.putOnChecklist(task, checklist, 33);
      tasks.watch(task);
      before?.(task);
      assert.ok(pool.list.tryPush(task, { priority, pin: seat && { seat, key, isNested: false } }));
      submitted.push(task);
      if (seat) pool.wakeSeat(seat);
      else pool.wakeWorker();
      let isTicked = false;
      const hasNews = () => (isTicked ||= library.takeTicks(checklist).includes(33));
      const hasDied = () => t.isDeathKnown() && hasEnded(tasks.statusOf(task));
      const status = async () => {
        await waitAt(library.inboxGate(mySlot), () => hasNews() || hasDied());
        return tasks.statusOf(task);
      };
      return { task, status };
    },

    /** What an async task awaits. */
    nap() {
      const never = () => false;
      return library.awaitDemand(
        { kind: 'Future', gate: startGate, ready: never, attempt: never },
        { timeout: t.soon() },
      );
    },

    /** Submits one page, whose items are so cheap that they make one chunk. */
    submitItems(count) {
      const map = library.MapState.create({ call: 0, chunkSize: 0, isSpread: false, isFold: false }, pool.trackCount);
      map.noteCost(0);
      const page = library.Page.create(map, count);
      for (let index = 0; index < count; index++) page.setInput(index, 0, index);
      page.count = count;
      pool.submitPage(page);
      return page;
    },

    async statusOfTask(task) {
      tasks.watch(task);
      await waitAt(library.inboxGate(mySlot), () => hasEnded(tasks.statusOf(task)));
      return tasks.statusOf(task);
    },

    async statusOfItem(page, index) {
      await waitAt(library.inboxGate(mySlot), () => hasEnded(page.statusOf(index)));
      return page.statusOf(index);
    },

    /** What the supervisor does about the death of a worker or a submitter, in its own copy of the library. */
    onDeath(supervisor, slot, ident) {
      const { pool } = attach(supervisor, shared, starts);
      const seat = shared.victimSeat === 0 ? undefined : pool.seatAt(shared.victimSeat);
      pool.stopSpinning(ident);
      if (seat) supervisor.failWorkIn(pool, seat, slot, () => 0);
      supervisor.markDied(slot, ident);
      if (seat) pool.addWorker(supervisor.vacateAfterDeath(pool, seat, ident));
      if (supervisor.slotAt(slot).takeStartsFor() !== 0 && pool.list.size !== 0) pool.addWorker(pool.seats);
    },

    /** Each task has the outcome that its runs allow, and only its submitter's reference. A death may leak one. */
    after() {
      for (const task of submitted.read()) {
        const status = tasks.statusOf(task);
        const references = mem[task + Block.Refs];
        assert.ok(hasEnded(status), 'A task has no outcome');
        if (status !== Status.Died)
          assert.equal(runs.read().includes(task), status === Status.Value, 'A wrong outcome');
        assert.ok(references === 1 || (references === 2 && t.isDeathKnown()), `A task has ${references} references`);
      }
      const completed = submitted.read().filter((task) => tasks.statusOf(task) === Status.Value);
      if (!t.isDeathKnown()) assert.equal(pool.total(Total.Completed), completed.length, 'The count is wrong');
    },
  };
}
