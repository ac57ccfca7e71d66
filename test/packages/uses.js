/**
 * Each package, used as its README shows. `imports` and `made` stand at the top level of a file, and `use` is the body
 * of an async function that gives something to compare. `shares` are the names that `made` declares. With
 * `mustBeExported`, those hold state that cannot be copied, so a thread can only import its own.
 */
export const USES = {
  zod: {
    imports: `import * as z from 'zod';`,
    made: `const User = z.object({ name: z.string().min(2), age: z.number().int().optional() });`,
    shares: ['User'],
    mustBeExported: true,
    use: `return [User.parse({ name: 'Ada', age: 36 }), User.safeParse({ name: 'A' }).error.issues,
      User.shape.name.safeParse(1).success, z.array(User).parse([{ name: 'Bo' }])];`,
  },
  ajv: {
    imports: `import Ajv from 'ajv';`,
    made: `const ajv = new Ajv();
      const validate = ajv.compile({ type: 'object', properties: { foo: { type: 'integer' } }, required: ['foo'] });`,
    shares: ['validate'],
    use: `return [validate({ foo: 1 }), validate({ foo: 'a' }), validate.errors, new Ajv().validate({ type: 'string' }, 1)];`,
  },
  pino: {
    imports: `import pino from 'pino';`,
    made: `const log = pino({ base: null, timestamp: false }, pino.destination({ dest: 'out.log', sync: true }));`,
    shares: ['log'],
    mustBeExported: true,
    use: `log.child({ a: 'property' }).info('hello child');
      const { readFileSync } = await import('node:fs');
      return [log.level, readFileSync('out.log', 'utf8').trim().split('\\n').at(-1)];`,
  },
  winston: {
    imports: `import winston from 'winston';`,
    made: `const logger = winston.createLogger({ format: winston.format.json(), defaultMeta: { service: 'users' },
      transports: [new winston.transports.Console()] });`,
    shares: ['logger'],
    mustBeExported: true,
    use: `const logged = new Promise((resolve) => logger.transports[0].once('logged', resolve));
      logger.info('hello', { n: 1 });
      return (await logged)[Symbol.for('message')];`,
  },
  lodash: {
    imports: `import _ from 'lodash'; import fp from 'lodash/fp.js'; import chunk from 'lodash/chunk.js';`,
    made: `const greet = _.template('hello <%= user %>!'); const nameOf = _.property('user.name');`,
    shares: ['greet', 'nameOf'],
    mustBeExported: true,
    use: `return [_.groupBy([6.1, 4.2, 6.3], Math.floor), _([1, 2, 3]).map((n) => n * 2).sum(), chunk([1, 2, 3], 2),
      fp.map(fp.add(1))([1]), greet({ user: 'fred' }), nameOf({ user: { name: 'Ada' } })];`,
  },
  dayjs: {
    imports: `import dayjs from 'dayjs';`,
    made: `const day = dayjs('2018-08-08');`,
    shares: ['day'],
    use: `return [day.startOf('month').add(1, 'day').format('YYYY-MM-DD MMMM'), dayjs.isDayjs(day), dayjs('2019-01-01').diff(day, 'day')];`,
  },
  luxon: {
    imports: `import { DateTime, Duration, Interval } from 'luxon';`,
    made: `const date = DateTime.fromISO('2020-02-28T12:00', { zone: 'America/New_York', locale: 'fr' });
      const span = Duration.fromObject({ hours: 36 });`,
    shares: ['date', 'span'],
    use: `return [date.minus({ weeks: 1 }).endOf('day').toISO(), date.toFormat('cccc d LLLL yyyy'), date.weekNumber,
      date.toLocaleString(DateTime.DATE_FULL), Interval.after(date, span).length('days'), span.toHuman()];`,
  },
  'date-fns': {
    imports: `import { compareAsc, format } from 'date-fns'; import { de } from 'date-fns/locale/de';`,
    made: `const dates = [new Date(1995, 6, 2), new Date(1987, 1, 11)]; const options = { locale: de };`,
    shares: ['dates', 'options'],
    use: `return [dates.toSorted(compareAsc), format(dates[0], 'PPPP', options), format(dates[1], 'MMMM', { locale: de })];`,
  },
  'decimal.js': {
    imports: `import Decimal from 'decimal.js';`,
    made: `const price = new Decimal('0.1');`,
    shares: ['price'],
    use: `return [price.plus(0.2).toString(), price instanceof Decimal, Decimal.sqrt(2).times(price).toFixed(8)];`,
  },
  marked: {
    imports: `import { Marked, marked } from 'marked';`,
    made: `const breaking = new Marked({ breaks: true });`,
    shares: ['breaking'],
    mustBeExported: true,
    use: `return [marked.parse('# Title\\n\\nRendered by **marked**.'), breaking.parse('a\\nb')];`,
  },
  handlebars: {
    imports: `import Handlebars from 'handlebars';`,
    made: `const template = Handlebars.compile('{{name}} has {{#kids}}<{{name}}>{{/kids}}');`,
    shares: ['template'],
    mustBeExported: true,
    use: `return [template({ name: 'A&B', kids: [{ name: 'Jo' }] }), Handlebars.compile('{{n}}')({ n: 1 })];`,
  },
  yaml: {
    imports: `import YAML, { parse, parseDocument } from 'yaml';`,
    made: `const document = parseDocument('a: [1, 2] # two\\nb: true\\n');`,
    shares: ['document'],
    use: `return [parse('x:\\n  - 3.14'), YAML.stringify({ n: 3, block: 'two\\nlines\\n' }), document.toJS(), String(document)];`,
  },
  'csv-parse': {
    imports: `import { parse as stream } from 'csv-parse'; import { parse } from 'csv-parse/sync';`,
    made: `const input = 'key_1,key_2\\n"value 1",2\\n';`,
    shares: ['input'],
    use: `return [parse(input, { columns: true, skip_empty_lines: true }), await stream(input).toArray()];`,
  },
  immutable: {
    imports: `import { fromJS, is, List, Map, OrderedSet } from 'immutable';`,
    made: `const state = fromJS({ user: { name: 'Ada', tags: ['a', 'b'] } });
      const squares = Map(Array.from({ length: 100 }, (_, n) => ['n' + n, n * n]));`,
    shares: ['state', 'squares'],
    use: `return [state.setIn(['user', 'name'], 'Bo').toJS(), squares.get('n77'), squares.delete('n1').size,
      is(state.getIn(['user', 'tags']), List(['a', 'b'])), OrderedSet(squares.keys()).has('n5')];`,
  },
  d3: {
    imports: `import * as d3 from 'd3';`,
    made: `const rows = d3.csvParse('kind,n\\na,1\\nb,2\\na,4', d3.autoType);
      const byKind = d3.group(rows, (row) => row.kind);
      const tree = d3.hierarchy({ children: [{ n: 1 }, { n: 2 }] }).sum((node) => node.n);`,
    shares: ['rows', 'byKind', 'tree'],
    use: `return [rows.columns, d3.sum(byKind.get('a'), (row) => row.n), [...byKind.keys()], tree.leaves().length,
      d3.scaleLinear([0, 4], [0, 100])(rows[0].n), d3.line()([[0, 0], [1, 2]])];`,
  },
  'hash-wasm': {
    imports: `import { createSHA256, md5 } from 'hash-wasm';`,
    made: `const hasher = await createSHA256();`,
    shares: ['hasher'],
    mustBeExported: true,
    use: `return [await md5('demo'), hasher.init().update('demo').digest('hex')];`,
  },
};
