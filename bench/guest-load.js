// Prints the milliseconds that one kind of code takes in a process that has sent a closure, or that has no treadle.
import assert from 'node:assert/strict';

// (func (export "sum") (param $n i32) (result i32): adds n, n - 1, … 1 in a loop.
const SUM =
  '0061736d0100000001060160017f017f030201000707010373756d00000a1b011901017f0340200120006a2101200041016b22000d000b20010b';

let made = 0;

const LOADS = {
  async await(count) {
    let sum = 0;
    for (let i = 0; i < count; i++) sum += await 1;
    assert.equal(sum, count);
  },
  wasm(count) {
    for (let i = 0; i < count; i++) assert.equal(instance.exports.sum(10_000), 50_005_000);
  },
  function(count) {
    for (let i = 0; i < count; i++) assert.equal(new Function(`return ${++made}`)(), made);
  },
};

const [side, kind, count] = process.argv.slice(2);
const instance = new WebAssembly.Instance(new WebAssembly.Module(Buffer.from(SUM, 'hex')));
if (side === 'treadle') {
  const { spawn } = await import('treadle');
  // The second is generated code, for which the library also visits the debugger.
  for (const closure of [() => kind, eval('() => kind')]) assert.equal(spawn(closure).result(), kind);
}
await LOADS[kind](Number(count));
const began = performance.now();
await LOADS[kind](Number(count));
console.log(String(performance.now() - began));
