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
    scenario: 'Pool: tasks find a worker in every stage of idling',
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
  "work with a priority is added without the latch of those who take": {
 file: 'pool/state/line.ts', from: "latched(mem, this.fifo.getLatch, () => {", to: "((section) => section())(() => {", scenario: 'Pool: priorities race with takes, cancels and idling', symptom: HANG },
  "a worker that goes to sleep does not see work with a priority": {
 file: 'pool/state/line.ts', from: "return this.fifo.isEmpty && (!this.isMixed || this.#ranked.isEmpty);", to: "return this.fifo.isEmpty;", scenario: 'Pool: priorities race with takes, cancels and idling', symptom: HANG },
  "a task with a key wins every tie": {
 file: 'pool/state/line.ts', from: "return ((ownTurn - turn) | 0) < 0;", to: "return false;", scenario: 'Pool: priorities start in order, beside tasks with keys', symptom: /out of order/ },
  "a checklist shows a row before the row has its tick": {
 file: 'pool/state/checklist.ts', from: "export function tick(checklist: number, index: number): void {", to: "export function tick(checklist: number, index: number): void {\n  return void Atomics.or(mem, checklist + Word.Summary, 1 << (index >> 5)), void Atomics.or(mem, checklist + Word.Rows + (index >> 5), 1 << (index & 31));", scenario: 'Pool: priorities race with takes, cancels and idling', symptom: HANG },
  "a chunk does not give way": {
 file: 'pool/worker/agenda.ts', from: "return this.#retirement.isOutOfTasks || this.outranks(priority);", to: "return false;", scenario: 'Pool: a chunk gives way to an urgent task, and is finished', symptom: /out of order/ },
  "a worker retires and leaves the tasks of its keys": {
 file: 'pool/worker/retirement.ts', from: " || seat.hasOwnWork", to: "", scenario: 'Pool: keys keep their order while workers idle and retire', symptom: HANG },
  "a task with a key does not wake a worker that waits on its loop": {
 file: 'pool/state/pool-state.ts', from: "    this.workGate.wakeThread(slot, ASYNC);\n", to: "", scenario: 'Pool: keys keep their order while workers idle and retire', symptom: HANG },
  "the next task of a key is ready at once": {
 file: 'pool/worker/pinned-work.ts', from: "if (chain.last) chain.last.next = entry;", to: "if (chain.last) this.#ready.add(entry);", scenario: 'Pool: with concurrency, each key has one task under way', symptom: /lost its order/ },
  "a task with a key is claimed before it is noted on a track": {
 file: 'pool/worker/agenda.ts', from: "    track.task = retain(task);\n    if (!this.#worker.pinned.tryClaim(entry)) {", to: "    retain(task);\n    const isClaimed = this.#worker.pinned.tryClaim(entry);\n    track.task = task;\n    if (!isClaimed) {", scenario: 'Pool: a key outlives its worker', symptom: /lost its order|^Deadlock/ },
  "a submit wakes no worker that has tasks under way": {
 file: 'pool/state/pool-state.ts', from: "if (this.concurrency > 1) this.busyGate.wakeAll();", to: "", scenario: 'Pool: with concurrency, tasks that wait for each other all start, evenly spread', symptom: HANG },
  "a worker takes tasks whatever the load of the others": {
 file: 'pool/worker/busy.ts', from: "load >= this.#worker.load", to: "true", scenario: 'Pool: with concurrency, tasks that wait for each other all start, evenly spread', symptom: /took every task/ },
  "a broadcast runs on a later worker": {
 file: 'pool/worker/pinned-work.ts', from: "generation !== this.#seat.generation", to: "false", scenario: 'Pool: a broadcast races with a retirement', symptom: /later worker/ },
};
