// The object that the rows of actors call, on every side.
import { stat } from 'node:fs/promises';

export class Counter {
  total = 0;

  add(n) {
    this.total += n;
    return n + 1;
  }

  async addLater(n, withIo) {
    await (withIo ? stat(import.meta.filename) : new Promise(setImmediate));
    return this.add(n);
  }
}
