import assert from 'node:assert/strict';
import { poolRig } from '../pool-rig.js';

/** Leaves the workers idle for long enough to reach any stage of their idle policy, or the very end of one. */
export function idle(t) {
  t.pick(
    t.step,
    t.pause,
    () => t.pause(2),
    () => t.pause(102),
    () => t.pause(150),
  )();
}

function oneByOne({ Status }, t, rig, count) {
  return rig.submitter(async () => {
    for (let i = 0; i < count; i++) {
      assert.equal(await rig.statusOfTask(rig.submit()), Status.Value);
      idle(t);
    }
  });
}

export const pools = {
  'Pool: tasks find a worker in every stage of idling'(library, t) {
    const rig = poolRig(library, t, { submitters: 2 });
    const submitter = oneByOne(library, t, rig, 3);
    return { threads: [submitter, submitter, rig.worker(), rig.worker()], after: rig.after };
  },

  'Pool: tasks that wait for each other get a worker each'(library, t) {
    const work = () => t.until(() => rig.runs.read().length % 2 === 0);
    const rig = poolRig(library, t, { work });
    const submitter = rig.submitter(async () => {
      for (let round = 0; round < 3; round++) {
        for (const task of [rig.submit(), rig.submit()]) await rig.statusOfTask(task);
        idle(t);
      }
    });
    return { threads: [submitter, rig.worker(), rig.worker()], after: rig.after };
  },

  'Pool: cancelling, helping and draining race with claims'(library, t) {
    const { Status, tasks } = library;
    const rig = poolRig(library, t, { submitters: 2 });
    const cancel = (task) => tasks.tryMove(task, Status.Pending, Status.Cancelled) && rig.pool.discardUnstarted(task);
    const help = (task) => tasks.tryClaim(task) && rig.runTask(task);
    const drain = () => rig.pool.drain(Status.Cancelled);
    const submitter = rig.submitter(async () => {
      const mine = [rig.submit(), rig.submit(), rig.submit()];
      for (const task of mine) {
        t.dawdle();
        t.pick(cancel, cancel, help, help, drain)(task);
      }
      for (const task of mine) await rig.statusOfTask(task);
    });
    return { threads: [submitter, submitter, rig.worker(), rig.worker()], after: rig.after };
  },

  'Pool: a shutdown races with submits'(library, t) {
    const rig = poolRig(library, t, { submitters: 2 });
    const submitter = rig.submitter(async () => {
      for (let i = 0; i < 3; i++) {
        const task = rig.submit();
        if (task !== 0) await rig.statusOfTask(task);
      }
    });
    const closer = rig.submitter(t.later(() => rig.pool.close()));
    return { threads: [submitter, closer, rig.worker(), rig.worker()], after: rig.after };
  },

  'Pool: no item waits behind a long one'(library, t) {
    const ITEMS = 4;
    const count = t.counters('done');
    const work = (id) => {
      if (id === 0) t.until(() => count.done === ITEMS - 1);
      else if (id < ITEMS) count.done++;
    };
    const rig = poolRig(library, t, { work });
    const submitter = rig.submitter(async () => {
      for (const task of [rig.submit(), rig.submit()]) await rig.statusOfTask(task);
      idle(t);
      const page = rig.submitItems(ITEMS);
      for (let index = 0; index < ITEMS; index++)
        assert.equal(await rig.statusOfItem(page, index), library.Status.Value);
    });
    return { threads: [submitter, rig.worker(), rig.worker()], after: rig.after };
  },

  'Pool: a map is left while its items start'(library, t) {
    const rig = poolRig(library, t, {});
    const unstarted = t.log();
    const submitter = rig.submitter(() => {
      const page = rig.submitItems(4);
      for (let index = 0; index < page.count; index++) {
        t.dawdle();
        if (page.drop(index)) unstarted.push(index);
      }
    });
    const after = () =>
      assert.deepEqual([...rig.runs.read(), ...unstarted.read()].sort(), [0, 1, 2, 3], 'A wrong outcome');
    return { threads: [submitter, rig.worker(), rig.worker()], after };
  },

  'Pool: a worker retires as work comes'(library, t) {
    const rig = poolRig(library, t, { submitters: 2, maxWorkers: 1, maxTasksPerWorker: 2, idleTimeout: 1 });
    const submitter = oneByOne(library, t, rig, 3);
    return { threads: [submitter, submitter, rig.worker(), rig.worker()], after: rig.after };
  },

  'Pool: submitters wait for room'(library, t) {
    const rig = poolRig(library, t, { submitters: 2, maxWorkers: 1, maxPending: 2 });
    const { pool } = rig;
    const submitter = rig.submitter(async () => {
      for (let i = 0; i < 3; i++) {
        while (rig.submit() === 0) await rig.waitAt(pool.roomGate, () => library.hasRoom(pool));
        assert.ok(pool.list.census().pending <= 2, 'The backlog is over its limit');
      }
    });
    return { threads: [submitter, submitter, rig.worker()], after: rig.after };
  },

  'Pool: a submitter dies while it starts the only worker'(library, t) {
    const rig = poolRig(library, t, { maxWorkers: 1 });
    const victim = () => {
      rig.pool.list.tryPush(library.tasks.create(0, 0));
      t.dieWithin(30);
      rig.pool.wakeWorker();
    };
    const survivor = rig.submitter(async () => {
      t.dawdle();
      assert.equal(await rig.statusOfTask(rig.submit()), library.Status.Value);
    });
    return { threads: [survivor, victim, rig.worker()], onDeath: rig.onDeath };
  },

  'Pool: a worker dies among tasks'(library, t) {
    const rig = poolRig(library, t, {});
    const submitter = rig.submitter(async () => {
      const statuses = [];
      for (let round = 0; round < 2; round++) {
        for (const task of [rig.submit(), rig.submit()]) statuses.push(await rig.statusOfTask(task));
        idle(t);
      }
      assert.ok(statuses.filter((status) => status !== library.Status.Value).length <= 1, 'One death cost two tasks');
    });
    const threads = [submitter, rig.worker({ diesWithin: 250 }), rig.worker(), rig.worker()];
    return { threads, onDeath: rig.onDeath, after: rig.after };
  },

  'Pool: a worker dies in a chunk'(library, t) {
    const rig = poolRig(library, t, { maxWorkers: 1 });
    const submitter = rig.submitter(async () => {
      const page = rig.submitItems(4);
      const statuses = [];
      for (let index = 0; index < page.count; index++) statuses.push(await rig.statusOfItem(page, index));
      assert.ok(statuses.filter((status) => status !== library.Status.Value).length <= 1, 'One death cost two items');
    });
    return { threads: [submitter, rig.worker({ diesWithin: 150 }), rig.worker()], onDeath: rig.onDeath };
  },
};
