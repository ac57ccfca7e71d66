import { test } from '../support/harness.js';
import { passes } from './project.js';

/** A build step: workers render pages with marked, and its plug-in asks the main thread for each link's target. */
const build = (read) => `
  import { Marked } from 'marked';
  import { callback } from 'treadle';

  class Manifest {
    #assets = new Map();
    resolve = callback((href) => {
      if (href.startsWith('missing')) throw Object.assign(new Error('There is no ' + href), { code: 'ENOENT' });
      if (!this.#assets.has(href)) this.#assets.set(href, '/assets/' + this.#assets.size + '-' + href);
      return this.#assets.get(href);
    });
    get assets() { return Object.fromEntries(this.#assets); }
  }

  function render(page, resolve, report) {
    const plugIn = { walkTokens(token) { if (token.type === 'link') token.href = resolve(token.href).result(); } };
    const html = new Marked(plugIn).parse(page);
    report(html.length);
    return html;
  }

  const manifest = new Manifest();
  let written = 0;
  const report = callback((length) => void (written += length));
  const builders = new ThreadPoolExecutor({ maxWorkers: 2 });
  const pages = Array.from({ length: 40 }, (_, i) => '[logo](logo.svg) and [page](page' + (i % 5) + '.html)');
  const rendered = [];
  for (const future of pages.map((page) => builders.submit(render, page, manifest.resolve, report))) rendered.push(${read});

  const { assets } = manifest;
  assert.equal(new Set(Object.values(assets)).size, 6);
  const linked = pages.map((page) => page.replace(/\\((.*?)\\)/g, (_, href) => '(' + assets[href] + ')'));
  assert.deepEqual(rendered, linked.map((page) => new Marked().parse(page)));
  assert.equal(written, rendered.join('').length);

  const future = builders.submit(render, '[gone](missing.png)', manifest.resolve, report);
  await assert.rejects(async () => ${read}, { code: 'ENOENT', message: /There is no missing.png/ });`;

test("a build step's plug-in calls back to a main thread that awaits", () => passes(build('await future')));

test("a build step's plug-in calls back to a main thread that blocks", () => passes(build('future.result()')));
