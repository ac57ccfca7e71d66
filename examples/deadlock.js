// Two threads take two locks in opposite orders. The main thread finds out who is stuck, and where.
import { Barrier, dumpThreads, findDeadlocks, Lock, Thread } from 'treadle';

const [savings, checking, bothHoldOne] = [new Lock(), new Lock(), new Barrier(2)];

function move(from, to) {
  from.acquire();
  bothHoldOne.wait();
  to.acquire();
}

const deposit = new Thread({ name: 'deposit', target: move, args: [checking, savings], daemon: true }).start();
new Thread({ name: 'withdraw', target: move, args: [savings, checking], daemon: true }).start();

while (!deposit.join({ timeout: 500 })) {
  const [cycle] = findDeadlocks();
  if (!cycle) continue;
  console.log(`Deadlock: ${cycle.map(({ name }) => name).join(' and ')} wait for each other`);
  console.table(dumpThreads(), ['name', 'ident', 'waitingFor']);
  console.log(deposit.stackTrace());
  break;
}
