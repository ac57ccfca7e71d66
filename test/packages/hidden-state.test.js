// Packages whose objects have state that their enumerable fields do not show.
import { test } from '../support/harness.js';
import { passes } from './project.js';

const STRICT = `import { sendable } from 'treadle';\nprocess.env.TREADLE_STRICT = '1';\n`;

test("d3's groups keep their hidden fields in both directions", () =>
  passes(`${STRICT}
    import * as d3 from 'd3';
    const days = [new Date(0), new Date(864e5), new Date(0)];
    const count = (all) => d3.rollup(all, (group) => group.length, (day) => day);
    const counts = await pool.submit(count, days);
    assert.equal(counts.get(new Date(0)), 2);
    assert.equal(await pool.submit((own) => own.set(new Date(0), 5).size, counts), 2);
    assert.ok(await pool.submit((set) => set.has(new Date(0)), new d3.InternSet(days)));`));

test("Immutable's collections cross as arguments and as results", () =>
  passes(`${STRICT}
    import { fromJS, is, OrderedMap, Set, Stack } from 'immutable';
    const many = Array.from({ length: 2000 }, (_, n) => n);
    for (const value of [fromJS({ a: many }), Set(many), OrderedMap(many.map((n) => ['k' + n, n])), Stack([1, 2])]) {
      assert.ok(is(await pool.submit((own) => own, value), value));
      assert.deepEqual(await pool.submit((own) => own.toJS(), value), value.toJS());
    }`));

test('a Record of Immutable names sendable, which then makes it work', () =>
  passes(
    `${STRICT}
    import { Point } from './point.js';
    const sum = (point) => point.set('y', 2).y + point.x;
    await assert.rejects(async () => pool.submit(sum, Point({ x: 1 })), /sendable/);
    sendable(Point, { encode: (point) => point.toObject(), decode: (fields) => Point(fields) });
    assert.equal(await pool.submit(sum, Point({ x: 1 })), 3);`,
    { 'point.js': `import { Record } from 'immutable'; export const Point = Record({ x: 0, y: 0 });` },
  ));

test('so does a class that extends a Record', () =>
  passes(
    `${STRICT}
    import { Cart } from './cart.js';
    await assert.rejects(async () => pool.submit((cart) => cart.set('tax', 2).tax, new Cart()), /sendable\\(Cart/);`,
    { 'cart.js': `import { Record } from 'immutable'; export class Cart extends Record({ tax: 0 }) {}` },
  ));

test('Temporal works in a thread, and its objects name sendable, which then makes them cross', () =>
  passes(`${STRICT}
    import { Temporal } from '@js-temporal/polyfill';
    const later = (day) => Temporal.PlainDate.from(day).add({ days: 2 });
    assert.equal(await pool.submit((text) => String(later(text)), '2024-02-28'), '2024-03-01');
    const day = Temporal.PlainDate.from('2024-02-28');
    await assert.rejects(async () => pool.submit(later, day), /sendable\\(PlainDate/);
    await assert.rejects(async () => pool.submit(later, '2024-02-28'), /sendable\\(PlainDate/);
    sendable(Temporal.PlainDate, { encode: String, decode: (text) => Temporal.PlainDate.from(text) });
    assert.equal((await pool.submit(later, day)).month, 3);`));

test('a write that lodash makes to a capture is not dropped in silence', () =>
  passes(`${STRICT}
    import _ from 'lodash';
    const defaults = { server: { port: 80 } };
    await assert.rejects(async () => pool.submit(() => _.merge(defaults, { server: { port: 1 } })), /\`defaults\`/);
    assert.deepEqual(await pool.submit(() => _.merge({}, defaults, { a: 1 })), { ...defaults, a: 1 });`));
