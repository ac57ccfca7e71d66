// How much of a job falls on the main thread, which bounds the number of cores that a pool can use.
import { existsSync, readFileSync } from 'node:fs';

const SCHEDULER_FILE = '/proc/thread-self/schedstat';

/** In milliseconds. Without Linux's count, time in which the thread is blocked or has no core counts too. */
const mainThreadTime = existsSync(SCHEDULER_FILE)
  ? () => Number.parseInt(readFileSync(SCHEDULER_FILE, 'utf8')) / 1e6
  : () => performance.eventLoopUtilization().active;

function readClocks() {
  // This call also brings the scheduler's count up to date.
  const { user, system } = process.cpuUsage();
  return { all: (user + system) / 1000, main: mainThreadTime(), wall: performance.now() };
}

/** A side that checks its answer after the clocks have stopped. Its `loads` get the times of each round. */
export function metered(run, check) {
  const side = async () => {
    const before = readClocks();
    const answer = await run();
    const after = readClocks();
    side.loads.push({ all: after.all - before.all, main: after.main - before.main, wall: after.wall - before.wall });
    check(answer);
    return after.wall - before.wall;
  };
  side.loads = [];
  return side;
}

/** The main thread's busy share in these rounds, and how many cores' work it would hand out if it were always busy. */
export function summarizeLoads(loads) {
  const sum = (clock) => loads.reduce((total, load) => total + load[clock], 0);
  return { busy: sum('main') / sum('wall'), cores: (sum('all') - sum('main')) / sum('main') };
}
