import { test } from '../support/harness.js';
import { passes } from './project.js';
import { USES } from './uses.js';

/** The first send comes before the package has been used, and the others after. */
const COMPARE = `
  const first = await pool.submit(use);
  const direct = await use();
  assert.deepEqual([first, await pool.submit(use), spawn(use).result()], [direct, direct, direct]);`;

for (const [name, { imports, made, shares, use, mustBeExported }] of Object.entries(USES)) {
  test(`${name} works in a closure`, () =>
    passes(`${imports}\nconst use = async () => { ${made}\n${use} };${COMPARE}`));

  test(`${name} works in an exported function`, () =>
    passes(`import { use } from './lib.js';${COMPARE}`, {
      'lib.js': `${imports}\n${made}\nexport async function use() { ${use} }`,
    }));

  test(`a closure can capture what a file made with ${name} and exports`, () =>
    passes(`${imports}\nimport { ${shares} } from './lib.js';\nconst use = async () => { ${use} };${COMPARE}`, {
      'lib.js': `${imports}\n${made}\nexport { ${shares} };`,
    }));

  const inEntry = `${imports}\n${made}\nconst use = async () => { ${use} };\n`;
  if (mustBeExported) {
    const advice = `(error) => error instanceof SendError && /export it from a file/.test(error.message) || assert.fail(error)`;
    test(`what the entry file made with ${name} is refused, with the advice to export it`, () =>
      passes(`${inEntry}await assert.rejects(async () => pool.submit(use), ${advice});`));
  } else test(`a closure can capture what the entry file made with ${name}`, () => passes(inEntry + COMPARE));
}

test('what a package made comes back from a thread as its own class', () =>
  passes(`
    import dayjs from 'dayjs';
    import Decimal from 'decimal.js';
    import { DateTime } from 'luxon';
    const later = (day, price, date) => [day.add(1, 'day'), price.times(3), date.plus({ days: 1 })];
    const args = [dayjs('2020-02-28'), new Decimal('0.1'), DateTime.fromISO('2020-02-28T12:00', { zone: 'Europe/Paris' })];
    const [day, price, date] = await pool.submit(later, ...args);
    assert.ok(day instanceof dayjs && price instanceof Decimal && date instanceof DateTime);
    assert.deepEqual([day.format('MM-DD'), String(price), date.toISO()], ['02-29', '0.3', '2020-02-29T12:00:00.000+01:00']);`));

test('a plug-in that a file installs before it exports the package is there in a thread', () =>
  passes(
    `import dayjs from './dayjs.js';
    assert.equal(await pool.submit(() => dayjs.utc('2020-01-02T03:04:00Z').format('HH:mm')), '03:04');
    assert.equal(await pool.submit((day) => day.utc().hour(), dayjs('2020-01-02T03:04:00Z')), 3);`,
    {
      'dayjs.js': `import dayjs from 'dayjs'; import utc from 'dayjs/plugin/utc.js'; dayjs.extend(utc); export default dayjs;`,
    },
  ));

test('packages that are set up with everywhere() give the same in a thread', () =>
  passes(`
    import Decimal from 'decimal.js';
    import Handlebars from 'handlebars';
    import { DateTime, Settings } from 'luxon';
    import { marked } from 'marked';
    everywhere(() => {
      Decimal.set({ precision: 5 });
      Handlebars.registerHelper('loud', (text) => text.toUpperCase());
      Settings.defaultZone = 'Asia/Tokyo';
      marked.use({ breaks: true });
    });
    const use = () => [String(new Decimal(1).div(3)), Handlebars.compile('{{loud n}}')({ n: 'a' }),
      DateTime.fromMillis(0).toISO(), marked.parse('a\\nb')];${COMPARE}`));

test('both rewrites of an arrow work on a service with real loggers', () =>
  passes(`
    import { EventEmitter } from 'node:events';
    import pino from 'pino';
    import winston from 'winston';
    class Pricer extends EventEmitter {
      log = pino();
      audit = winston.createLogger({ transports: [new winston.transports.Console()] });
      rate = 2;
      price(x) { return x * this.rate; }
      noisy(x) { this.log.info(x); }
      bound(x) { return pool.submit(this.price.bind(this), x); }
      named(x) { const self = this; return pool.submit(() => self.price(x)); }
    }
    const pricer = new Pricer().on('done', () => {});
    assert.deepEqual([await pricer.bound(2), await pricer.named(3)], [4, 6]);
    await assert.rejects(pool.submit(pricer.noisy.bind(pricer), 1), { name: 'SendError', message: /^this\\.log was left behind/ });`));

test("zod's result of a failed check comes back from a thread, and so does its error", () =>
  passes(
    `
    import { ZodError } from 'zod';
    import { User } from './user.js';
    const { success, error } = await pool.submit(() => User.safeParse({}));
    assert.deepEqual([success, error instanceof ZodError, error.issues], [false, true, User.safeParse({}).error.issues]);
    await assert.rejects(pool.submit(() => User.parse({})), ZodError);`,
    { 'user.js': `import * as z from 'zod'; export const User = z.object({ age: z.number() });` },
  ));

test("lodash's lazy chains and composed functions give the same in a thread", () =>
  passes(`
    import _ from 'lodash';
    const [chain, flow] = [_([1, 2]).map((n) => n + 1), _.flow(_.partial(_.add, 1), String)];
    const use = () => [chain.value(), flow(2)];${COMPARE}`));
