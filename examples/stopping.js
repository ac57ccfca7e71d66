// Three threads that stop cleanly: a service, a search with a time limit, and a task that is cancelled.
import { checkCancelled, EventLoopThread, ExpiringTaskThread, FunctionThread, Queue, sleep } from 'treadle';

class Logger extends EventLoopThread {
  lines = new Queue();
  readEvent() {
    return this.lines.get();
  }
  handleEvent(line) {
    console.log(`log: ${line}`);
    this.lines.taskDone();
  }
  tearDown() {
    console.log('log: closed');
  }
}

class PrimeSearch extends ExpiringTaskThread {
  largest = 2;
  run() {
    for (let n = 3; ; n += 2) {
      let divisor = 3;
      while (divisor * divisor <= n && n % divisor !== 0) divisor += 2;
      if (divisor * divisor > n) this.largest = n;
      checkCancelled();
    }
  }
  onExpiry() {
    return this.largest;
  }
}

const logger = new Logger().start();
logger.lines.put(`the largest prime found in 300 ms is ${new PrimeSearch({ expiry: 300 }).start().result()}`);

const nap = new FunctionThread(sleep, 3_600_000).start();
nap.cancel('no time for that');
nap.join();
logger.lines.put(`the nap was ${nap.status}`);

logger.lines.join();
logger.stop();
logger.join();
