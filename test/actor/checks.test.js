// The refusals and warnings that lead to an actor, and those that an actor's own code gets.
import assert from 'node:assert/strict';
import { spawn } from 'treadle';
import { test } from '../support/harness.js';
import { actorTest, prints, run } from './support.js';

actorTest('the refusal of #private fields names Actor, which takes that class', async (start) => {
  class Cache {
    #hits = 0;
    hit() {
      return ++this.#hits;
    }
  }
  assert.throws(() => spawn((cache) => cache.hit(), new Cache()), /#private members.*new Actor\(Cache\)/);
  assert.equal(await start(Cache).call.hit(), 1);
});

test('TREADLE_MODULE_STATE names Actor, which is not warned of once all threads call it', async () => {
  const files = { 'ids.js': 'let last = 0; export const nextId = () => ++last;' };
  const head = `import { nextId } from './ids.js';\n`;
  const { stderr } = await run(`${head}nextId(); T.spawn(nextId).join();`, { files });
  assert.match(stderr, /TREADLE_MODULE_STATE.*one Actor/);
  await prints(
    `${head}const ids = new Actor(() => ({ nextId }));
    console.log(await ids.call.nextId(), T.spawn(() => ids.call.nextId().result()).result());`,
    ['1 2'],
    { files },
  );
});

test("set-up that an actor's method would miss is warned of", async () => {
  const files = {
    'site.js': `import { marked } from 'marked';
      export class Site { render(text) { return marked.parse(text); } }
      export const openSite = async () => new Site();`,
  };
  for (const target of ['Site', 'openSite']) {
    const source = (setUp) => `import { marked } from 'marked'; import { ${target} } from './site.js';
      ${setUp};
      console.log((await new Actor(${target}).call.render('a\\nb')).includes('<br>'));`;
    assert.match((await run(source('marked.use({ breaks: true })'), { files })).stderr, /TREADLE_SETUP.*marked/);
    await prints(source('T.everywhere(() => void marked.use({ breaks: true }))'), ['true'], { files });
  }
});

test('an object may change itself and its arguments, with no warning', () =>
  prints(
    `class Store {
      isOpen = true;
      constructor(options) { options.rows = []; this.options = options; }
      add(row) { row.id = this.options.rows.push(row); }
      async drain() { while (this.isOpen) { this.isOpen = false; await null; } }
    }
    const store = new Actor(Store, {});
    await store.call.add({});
    await store.submit((own, row) => { own.last = row; own.options.rows.push(row); }, {});
    await store.call.drain();
    console.log(await store.submit((own) => own.options.rows.length));`,
    ['2'],
    { env: { TREADLE_STRICT: '1' } },
  ));
