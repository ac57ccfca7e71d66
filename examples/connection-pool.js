// Five threads share two connections. A socket cannot cross threads, so the pool lends out the right to use one.
import { BoundedSemaphore, Shared, sleep, spawn } from 'treadle';

class ConnectionPool {
  constructor(names) {
    this.permits = new BoundedSemaphore(names.length);
    this.idle = new Shared(names);
  }

  /** Calls `work` with a connection that nobody else has. Throws `TimeoutError` if none comes free. */
  use(work) {
    return this.permits.with(
      () => {
        let connection;
        this.idle.update((idle) => {
          connection = idle.pop();
          return idle;
        });
        try {
          return work(connection);
        } finally {
          this.idle.update((idle) => [...idle, connection]);
        }
      },
      { timeout: 30_000 },
    );
  }
}

const pool = new ConnectionPool(['db-1', 'db-2']);

function client(id) {
  pool.use((connection) => {
    console.log(`client ${id} takes ${connection}`);
    sleep(20);
    console.log(`client ${id} returns ${connection}`);
  });
}

for (const thread of [1, 2, 3, 4, 5].map((id) => spawn(client, id))) thread.join();
console.log(`${pool.permits.value} connections are free`);
