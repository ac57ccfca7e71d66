// A pool's priorities, keys, broadcasts and concurrency.
import assert from 'node:assert/strict';
import { poolRig } from '../pool-rig.js';
import { idle } from './pools.js';

/** Tasks with keys. The log is checked as each starts: its key's earlier tasks have ended, at the same seat. */
function keyedRig(library, t, { isAsync = false, ...rules }) {
  const [ids, keys, ended] = [t.log(), t.log(), t.log()];
  const hasDied = (task) => library.tasks.statusOf(task) === library.Status.Died;
  const work = (task) => {
    const [all, allKeys] = [ids.read(), keys.read()];
    const at = all.indexOf(task);
    const earlier = all.filter((_, index) => index < at && allKeys[index] === allKeys[at]);
    assert.ok(
      earlier.every((other) => ended.read().includes(other) || hasDied(other)),
      'A key lost its order',
    );
    assert.equal(rig.pool.seatOfKey(allKeys[at]).slot, library.mySlot, 'A key left its seat');
    if (isAsync) return rig.nap().then(() => ended.push(task));
    t.dawdle();
    ended.push(task);
  };
  const rig = poolRig(library, t, { work, ...rules });
  /** Each key must have one submitter, so that the log has its tasks in the order of the list. */
  const submit = (key) =>
    rig.submitOutOfTurn({ key, priority: t.pick(0, 0, -1, 1) }, (task) => (ids.push(task), keys.push(key)));
  return { ...rig, submitWithKey: submit };
}

async function allSucceed({ Status }, submitted) {
  for (const { status } of submitted) assert.equal(await status(), Status.Value);
}

export const scheduling = {
  'Pool: priorities start in order, beside tasks with keys'(library, t) {
    const count = t.counters('submitters', 'started');
    const [ids, priorities] = [t.log(), t.log()];
    const work = () => ++count.started === 1 && t.until(() => count.submitters === 2);
    const rig = poolRig(library, t, { work, submitters: 2, maxWorkers: 1 });
    const submitter = (keys) =>
      rig.submitter(async () => {
        if (keys[0] === 1) rig.submit();
        t.until(() => count.started === 1);
        const mine = keys.map((key) => {
          const priority = t.pick(-1, 0, 0, 1);
          const note = (task) => (ids.push(task), priorities.push(priority));
          return { priority, ...rig.submitOutOfTurn({ priority, key: t.pick(key, undefined) }, note) };
        });
        count.submitters++;
        await allSucceed(library, mine);
        const turns = mine.toSorted((a, b) => a.priority - b.priority).map(({ task }) => rig.runs.read().indexOf(task));
        assert.deepEqual(turns, turns.toSorted(), 'A tie started out of order');
      });
    const after = () => {
      const started = rig.runs.read().slice(1);
      const order = started.map((task) => priorities.read()[ids.read().indexOf(task)]);
      assert.deepEqual(
        order,
        order.toSorted((a, b) => a - b),
        'Work started out of order',
      );
      rig.after();
    };
    return { threads: [submitter([1, 2, 3]), submitter([4, 5, 6]), rig.worker()], after };
  },

  'Pool: priorities race with takes, cancels and idling'(library, t) {
    const { Status, tasks } = library;
    const rig = poolRig(library, t, { submitters: 2 });
    const submitter = rig.submitter(async () => {
      for (let round = 0; round < 2; round++) {
        const [first, second] = [0, 1].map(() => rig.submitOutOfTurn({ priority: t.pick(-1, 1, 2) }));
        const isCancelled = t.pick(true, false) && tasks.tryMove(first.task, Status.Pending, Status.Cancelled);
        if (isCancelled) rig.pool.discardUnstarted(first.task);
        await allSucceed(library, isCancelled ? [second] : [first, second]);
        idle(t);
      }
    });
    return { threads: [submitter, submitter, rig.worker(), rig.worker()], after: rig.after };
  },

  'Pool: a chunk gives way to an urgent task, and is finished'(library, t) {
    const count = t.counters('isInside', 'isSubmitted');
    const work = (id) => id === 0 && (count.isInside++, t.until(() => count.isSubmitted === 1));
    const rig = poolRig(library, t, { work, maxWorkers: 1, maxTasksPerWorker: 3 });
    const submitter = rig.submitter(async () => {
      const page = rig.submitItems(3);
      t.until(() => count.isInside === 1);
      const urgent = rig.submitOutOfTurn({ priority: -1, key: t.pick(1, undefined) });
      count.isSubmitted++;
      await urgent.status();
      await rig.statusOfItem(page, 2);
      assert.deepEqual(rig.runs.read(), [0, urgent.task, 1, 2], 'Work started out of order');
    });
    return { threads: [submitter, rig.worker(), rig.worker()], after: rig.after };
  },

  'Pool: keys keep their order while workers idle and retire'(library, t) {
    const rig = keyedRig(library, t, { submitters: 2, maxTasksPerWorker: 3, idleTimeout: 120 });
    const submitter = (key) =>
      rig.submitter(async () => {
        for (let round = 0; round < 2; round++) {
          await allSucceed(library, [rig.submitWithKey(key), rig.submitWithKey(key)]);
          idle(t);
        }
      });
    return { threads: [submitter(1), submitter(2), rig.worker(), rig.worker()], after: rig.after };
  },

  'Pool: a key outlives its worker'(library, t) {
    const rig = keyedRig(library, t, { maxWorkers: 1 });
    const submitter = rig.submitter(async () => {
      const statuses = [];
      for (const { status } of [1, 1, 1].map(rig.submitWithKey)) statuses.push(await status());
      assert.ok(statuses.filter((status) => status !== library.Status.Value).length <= 1, 'One death cost two tasks');
    });
    return { threads: [submitter, rig.worker({ diesWithin: 200 }), rig.worker()], onDeath: rig.onDeath };
  },

  'Pool: with concurrency, each key has one task under way'(library, t) {
    const rig = keyedRig(library, t, { isAsync: true, submitters: 2, maxWorkers: 1, concurrency: 3 });
    const submitter = (key) =>
      rig.submitter(() =>
        allSucceed(
          library,
          [key, key, key].map((same) => (t.dawdle(), rig.submitWithKey(same))),
        ),
      );
    return { threads: [submitter(1), submitter(2), rig.worker()], after: rig.after };
  },

  'Pool: with concurrency, tasks that wait for each other all start, evenly spread'(library, t) {
    const TASKS = 4;
    const slots = t.log();
    const work = () => {
      const gate = rig.pool.roomGate;
      const ready = () => slots.read().length === TASKS;
      slots.push(library.mySlot);
      gate.wakeAll();
      return library.awaitDemand({ kind: 'Future', gate, ready, attempt: ready }, {});
    };
    const rig = poolRig(library, t, { work, concurrency: TASKS });
    const submitter = rig.submitter(async () => {
      const mine = Array.from({ length: TASKS }, () => (t.pick(t.step, () => t.pause(200))(), rig.submit()));
      for (const task of mine) await rig.statusOfTask(task);
    });
    const after = () => {
      assert.equal(new Set(slots.read()).size, 2, 'One worker took every task');
      rig.after();
    };
    return { threads: [submitter, rig.worker(), rig.worker()], after };
  },

  'Pool: a broadcast races with a retirement'(library, t) {
    const { NO_KEY, Status } = library;
    const generations = t.log();
    const work = () => void generations.push(rig.pool.seats[0].generation);
    const rig = poolRig(library, t, { work, maxWorkers: 1, maxTasksPerWorker: 1, minWorkers: 1 });
    const [seat] = rig.pool.seats;
    const submitter = rig.submitter(async () => {
      const first = rig.submit();
      t.dawdle();
      const broadcast = rig.submitOutOfTurn({ seat, key: NO_KEY });
      const latest = seat.generation;
      const status = await broadcast.status();
      await rig.statusOfTask(first);
      const ranIn = generations.read()[rig.runs.read().indexOf(broadcast.task)];
      assert.ok(status === Status.Dropped || ranIn <= latest, 'A later worker ran a broadcast');
    });
    return { threads: [submitter, rig.worker(), rig.worker()], after: rig.after };
  },
};
