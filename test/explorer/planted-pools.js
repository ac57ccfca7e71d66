// Bugs in the pool that the explorer must find, in the form of those in `planted.js`.
/** A scenario that waits with `t.until` keeps a timer going, so there a hang can also show as a livelock. */
const HANG = /^(Lost wake-up|Deadlock|Livelock)/;

export const plantedPoolBugs = {
  'a task is claimed in two steps': {
    file: 'pool/state/task.ts',
    from: 'return tryMove(task, Status.Pending, RUNNING_HERE);',
    to: 'return statusOf(task) === Status.Pending && Atomics.store(mem, task + Word.Status, RUNNING_HERE) > 0;',
    scenario: 'Pool: cancelling, helping and draining race with claims',
    symptom: /ran twice|wrong outcome/,
  },
  'an item is claimed in two steps': {
    file: 'pool/state/page.ts',
    from: 'return this.tryMove(index, Status.Pending, RUNNING_HERE);',
    to: 'return this.statusOf(index) === 0 && Atomics.store(mem, this.#item(index) + Item.Status, RUNNING_HERE) > 0;',
    scenario: 'Pool: a map is left while its items start',
    symptom: /ran twice|wrong outcome/,
  },
  'a task that was claimed out of turn keeps the reference of the list': {
    file: 'pool/state/work-list.ts',
    from: 'track.releaseTask(work);',
    to: 'track.task = 0;',
    scenario: 'Pool: cancelling, helping and draining race with claims',
    symptom: /has 2 references/,
  },
  'a worker does not pass its wake-up on': {
    file: 'pool/worker/dispatcher.ts',
    from: 'pool.tookWork();\n    if (!pool.list.isEmpty) pool.wakeWorker();',
    to: 'pool.tookWork();',
    scenario: 'Pool: tasks that wait for each other get a worker each',
    symptom: HANG,
  },
  'a worker goes to sleep as the one that spins': {
    file: 'pool/worker/idle.ts',
    from: 'this.stopSpinning();\n    return isFound;',
    to: 'return isFound;',
    scenario: 'Pool: tasks find a worker in every stage of idling',
    symptom: HANG,
  },
  'a worker waits on its loop with no last look': {
    file: 'pool/worker/idle.ts',
    from: 'return looks > 1 || this.#news.attempt();',
    to: 'return looks > 1;',
    scenario: 'Pool: tasks find a worker in every stage of idling',
    symptom: HANG,
  },
  'a shutdown wakes the workers before it closes the list': {
    file: 'pool/state/pool-state.ts',
    from: 'this.list.close();\n    this.roomGate.wakeAll();\n    this.workGate.wakeAll();',
    to: 'this.workGate.wakeAll();\n    this.list.close();',
    scenario: 'Pool: a shutdown races with submits',
    symptom: HANG,
  },
  'a worker takes a chunk and tells nobody of its other items': {
    file: 'pool/worker/dispatcher.ts',
    from: 'if (pool.list.isEmpty && pool.list.hasItemsToShare()) pool.wakeWorker();',
    to: '',
    scenario: 'Pool: no item waits behind a long one',
    symptom: HANG,
  },
  'a worker that retires looks for work before it gives up its seat': {
    file: 'pool/worker/retirement.ts',
    from: 'pool.vacate(seat, me.ident);',
    to: 'const isEmpty = pool.list.isEmpty;\n    pool.vacate(seat, me.ident);\n    if (isEmpty) return;',
    scenario: 'Pool: a worker retires as work comes',
    symptom: HANG,
  },
  'a worker that takes a task does not tell those who wait for room': {
    file: 'pool/worker/dispatcher.ts',
    from: 'pool.tookWork();',
    to: '',
    scenario: 'Pool: submitters wait for room',
    symptom: HANG,
  },
  'a task is claimed before it is noted in the seat': {
    file: 'pool/state/work-list.ts',
    from: 'track.task = work;\n    const isClaimed = tasks.tryClaim(work);',
    to: 'const isClaimed = tasks.tryClaim(work);\n    track.task = work;',
    scenario: 'Pool: a worker dies among tasks',
    symptom: HANG,
  },
  "a dead worker's task is released while it is still on the list": {
    file: 'pool/state/work-list.ts',
    from: 'diedInTake ? 0 : track.task',
    to: 'track.task',
    scenario: 'Pool: a worker dies among tasks',
    symptom: /^Thread \d threw|^Deadlock/,
  },
  "nobody takes up a dead worker's chunk": {
    file: 'pool/state/recovery.ts',
    from: '|| each.hasOwnWork ',
    to: '',
    scenario: 'Pool: a worker dies in a chunk',
    symptom: HANG,
  },
  'nobody knows for which pool a dead thread kept a seat': {
    file: 'pool/state/pool-state.ts',
    from: 'ownSlot.startsFor = this.at;',
    to: '',
    scenario: 'Pool: a submitter dies while it starts the only worker',
    symptom: /^Deadlock/,
  },
};
