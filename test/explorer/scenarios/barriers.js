import assert from 'node:assert/strict';

export const barriers = {
  'Barrier: rounds with an action'({ Barrier }, t) {
    const count = t.counters('arrivals', 'rounds');
    const action = () => {
      t.step();
      assert.equal(count.arrivals, 3 * ++count.rounds, 'The action ran outside a full round');
    };
    const barrier = new Barrier(3, { action });
    const places = t.log();
    const party = async () => {
      for (let round = 1; round <= 2; round++) {
        count.arrivals++;
        places.push(10 * round + (await t.either(barrier, 'wait')));
        assert.equal(count.rounds, round, 'A party left before its round ended');
      }
    };
    const after = () => assert.deepEqual(places.read().sort(), [10, 11, 12, 20, 21, 22]);
    return { threads: [party, party, party], after };
  },

  'Barrier: a timeout reaches all parties or none'({ Barrier, BrokenBarrierError }, t) {
    const barrier = new Barrier(3, { action: t.step });
    const count = t.counters('passed');
    const party = (options) => async () => {
      if ((await t.unless(BrokenBarrierError, () => t.either(barrier, 'wait', options()))) !== false) count.passed++;
    };
    const patient = party(() => ({}));
    const after = () => assert.equal(count.passed, barrier.broken ? 0 : 3);
    return { threads: [patient, patient, party(() => ({ timeout: t.soon() }))], after };
  },

  'Barrier: abort reaches every party'({ Barrier, BrokenBarrierError }, t) {
    const barrier = new Barrier(4);
    const party = () => assert.rejects(async () => t.either(barrier, 'wait'), BrokenBarrierError);
    return { threads: [party, party, party, t.later(() => barrier.abort())] };
  },

  'Barrier: a signal aborts while the last round ends'({ Barrier, BrokenBarrierError }, t) {
    const barrier = new Barrier(2, { action: () => t.pause(2 * t.soon()) });
    const party = () => t.unless(BrokenBarrierError, () => t.either(barrier, 'wait'));
    const odd = () => t.unless(BrokenBarrierError, () => barrier.waitAsync({ signal: t.signal() }));
    const hasty = () => t.unless(t.aborted, odd).then(() => barrier.abort());
    return { threads: [party, party, t.later(hasty)] };
  },

  'Barrier: a party dies'({ Barrier, BrokenBarrierError }, t) {
    const barrier = new Barrier(3, { action: t.step });
    const party = () => t.unless(BrokenBarrierError, () => t.either(barrier, 'wait'));
    const count = t.counters('left');
    const survivor = () => party().then(() => count.left++);
    const victim = () => {
      t.dieWithin(200);
      return party();
    };
    // A thread that dies before it has arrived leaves no trace, so somebody has to stand in for it.
    const standIn = async () => {
      t.until(() => count.left > 0 || (t.isDeathKnown() && barrier.waiting === 2));
      if (count.left === 0) await party();
    };
    return { threads: [survivor, survivor, victim, standIn] };
  },
};
