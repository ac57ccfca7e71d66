import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT, test } from '../../support/harness.js';
import { warnsAsMarked } from './support.js';

const bench = (name) => JSON.stringify(pathToFileURL(join(ROOT, 'bench', name)));

// Each program ends with a real fault, which shows that the checks were looking.
test("the benchmarks' tasks get no warning", () =>
  warnsAsMarked(`
    import * as work from ${bench('work.js')};
    import * as real from ${bench('real-work.js')};
    import { blocks, orderRows } from ${bench('real-inputs.js')};
    const tasks = { ...work, ...real };
    const args = {
      touch: [new ArrayBuffer(8)], sumSlice: [T.sharedArray(Float64Array, 2), 0], describe: [{ id: 1, lines: [] }],
      render: ['# a'], parseScript: ['a'], priceRows: [orderRows(2)], hash: blocks(1),
    };
    for (const [name, task] of Object.entries(tasks)) {
      send(task, ...(args[name] ?? [{}, {}]));
      send(() => task());
    }
    send((row) => { row.total = 0; }, orderRows(1)[0]); // LOST_WRITE`));

test('ordinary use of real packages gets no warning', () =>
  warnsAsMarked(
    `import { Parser, parse } from 'acorn';
    import { createSHA1 } from 'hash-wasm';
    import { Marked, marked } from 'marked';
    import pino from 'pino';
    import { log, render } from './lib.js';
    const own = new Marked().use({ breaks: true }), logger = pino({ level: 'silent' });
    own.setOptions({ gfm: false });
    logger.level = 'fatal';
    log.info(marked.parse('a'));
    const Extended = Parser.extend((Base) => class extends Base {});
    (await createSHA1()).init().update('a');
    const all = async () => [marked.parse('a'), render('a'), parse('a', { ecmaVersion: 5 }).type,
      (await createSHA1()).update('a').digest(), pino({ level: 'warn' }).level];
    assert.deepEqual(await idle.submit(all), await all());
    marked.setOptions({ breaks: true }); // SETUP
    send(all);`,
    {
      files: {
        'lib.js': `import { Marked } from 'marked';
          import pino from 'pino';
          export const log = pino({ level: 'silent' });
          const markdown = new Marked().use({ breaks: true });
          export const render = (text) => (log.debug(text), markdown.parse(text));`,
      },
    },
  ));
