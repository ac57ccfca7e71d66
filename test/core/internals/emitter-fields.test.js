import assert from 'node:assert/strict';
import { runProgram, test } from '../../support/harness.js';

const programWith = (change) => `
  import { EventEmitter } from 'node:events';
  import { spawn } from 'treadle';
  class Meter extends EventEmitter {
    rate = 2;
    price(n) { return n * this.rate; }
  }
  const meter = new Meter().on('done', () => {});
  ${change}
  const work = () => {
    try {
      return meter.emit('done');
    } catch (error) {
      return meter.price(3) + ' ' + /listeners/.test(error.message);
    }
  };
  try {
    console.log(spawn(work).result());
  } catch (error) {
    console.log(error.name);
  }`;

test('an emitter keeps its listeners in one field, without which it can be sent', async () => {
  const { stdout, stderr } = await runProgram(programWith(''));
  assert.deepEqual({ stdout, stderr }, { stdout: '6 true\n', stderr: '' });
});

test('where that field is not found, the emitter is refused, and the program is warned', async () => {
  const change = `
    const { on } = EventEmitter.prototype;
    EventEmitter.prototype.on = function (name, listener) {
      return on.call(this, name, Object.assign((...args) => listener.apply(this, args), { listener }));
    };`;
  const { stdout, stderr } = await runProgram(programWith(change));
  assert.equal(stdout, 'SendError\n');
  assert.match(stderr, /^Warning \[TREADLE_RUNTIME\].*EventEmitter.*sendable.*\n$/);
});
