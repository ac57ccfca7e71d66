import assert from 'node:assert/strict';
import { after } from 'node:test';
import fc from 'fast-check';
import { sendable, setExceptHook } from 'treadle';
import { test } from '../../support/harness.js';
import { quietPool } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);

let visits = 0;

/** It counts how often a send comes by. */
class Counter {}
sendable(Counter, { encode: () => globalThis.countVisit?.(), decode: () => new Counter() });
globalThis.countVisit = () => {
  visits++;
};

class Peer {
  constructor(id) {
    this.id = id;
  }
}

const withCounters = (peer) => Object.assign(peer, { counters: [new Counter()] });

/** Each peer leads to the next two, beside something that cannot be sent. */
function ring(count) {
  const peers = Array.from({ length: count }, (_, id) => withCounters(new Peer(id)));
  for (const peer of peers) {
    peer.outbound = new Map([[peers[(peer.id + 1) % count], new WeakMap()]]);
    peer.inbound = new Map([[peers[(peer.id + 2) % count], new WeakMap()]]);
  }
  return peers;
}

/** All peers share one long list, whose last item cannot be sent. */
function star(count) {
  const shared = [...Array.from({ length: count }, () => new Counter()), new WeakMap()];
  return Array.from({ length: count }, (_, id) => Object.assign(new Peer(id), { shared }));
}

for (const [name, make] of Object.entries({ ring, star })) {
  test(`a send visits each part of a ${name} of instances that leave fields behind only a few times`, () => {
    for (const count of [20, 200]) {
      const peers = make(count);
      visits = 0;
      assert.equal(pool.submit(() => peers.map(({ id }) => id).at(-1)).result(), count - 1);
      assert.ok(visits >= count && visits <= 4 * count, `${visits} visits for ${count} peers`);
    }
  });
}

test('a field is left behind exactly if it leads, past no instance, to what cannot be sent', () => {
  const SIZE = 8;
  const node = fc.record({
    kind: fc.constantFrom('instance', 'instance', 'array', 'array', 'map', 'unsendable'),
    links: fc.array(fc.nat(SIZE - 1), { maxLength: 3 }),
  });
  const makers = { instance: () => new Peer(), array: () => [], map: () => new Map(), unsendable: () => new WeakMap() };

  const property = fc.property(fc.array(node, { minLength: SIZE, maxLength: SIZE }), (nodes) => {
    const objects = nodes.map(({ kind }) => makers[kind]());
    nodes.forEach(({ kind, links }, i) => {
      const parts = links.map((link) => objects[link]);
      if (kind === 'map') parts.forEach((part, key) => objects[i].set(key, part));
      else Object.assign(objects[i], parts);
    });
    const canGo = (start) => {
      const reached = new Set([start]);
      for (const i of reached) {
        if (nodes[i].kind === 'unsendable') return false;
        if (nodes[i].kind !== 'instance') nodes[i].links.forEach((link) => reached.add(link));
      }
      return true;
    };
    const holder = Object.assign(new Peer(), objects);
    const look = () => {
      const read = (object, key) => {
        try {
          return object[key];
        } catch (error) {
          return error.name;
        }
      };
      const copies = nodes.map((_, i) => read(holder, i));
      const partOf = (copy, key) => (copy instanceof Map ? copy.get(key) : read(copy, key));
      const indexOf = (part) => (typeof part === 'string' ? part : copies.indexOf(part));
      return copies.map((copy, i) =>
        typeof copy === 'string' ? copy : nodes[i].links.map((_, key) => indexOf(partOf(copy, key))),
      );
    };
    const linkOrError = (link) => (canGo(link) ? link : 'SendError');
    const expected = nodes.map(({ links }, i) => (canGo(i) ? links.map(linkOrError) : 'SendError'));
    assert.deepEqual(pool.submit(look).result(), expected);
  });
  fc.assert(property, { seed: 7, numRuns: 200 });
});

test('a field is left behind if its value would have to be made before itself', () => {
  class Ring {
    next = this;
  }
  sendable(Ring, { encode: (ring) => [ring.next], decode: () => new Ring() });
  const registry = {};
  class Shape {
    static #all = registry;
    static all() {
      return Shape.#all;
    }
  }
  registry.Shape = Shape;
  const peer = Object.assign(new Peer(1), { ring: new Ring(), Shape });
  const read = (key) => pool.submit(() => [peer][0][key]).result();
  assert.equal(read('id'), 1);
  assert.throws(() => read('ring'), /peer\.ring was left behind.*leads back to it/);
  assert.throws(() => read('Shape'), /peer\.Shape was left behind.*depends on itself/);
});
