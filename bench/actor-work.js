// The object that the rows of actors call, on every side.
export class Counter {
  #total = 0;

  add(n) {
    this.#total += n;
    return n + 1;
  }

  async addLater(n) {
    await new Promise(setImmediate);
    return this.add(n);
  }
}
