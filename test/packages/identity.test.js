// Packages that go by the identity of an object or a class, or that a bare import adds to.
import { test } from '../support/harness.js';
import { passes } from './project.js';

const UI = `
  import { createContext, createElement as h, memo, useContext } from 'react';
  export const Theme = createContext('light');
  export const Card = memo(({ title }) => h('div', null, title, useContext(Theme)));
  export const Badge = () => h('b', null, useContext(Theme));
  export const dark = (child) => h(Theme.Provider, { value: 'dark' }, child);`;

for (const mode of ['development', 'production']) {
  test(`React renders a provider's value on a thread, in ${mode}`, () =>
    passes(
      `process.env.NODE_ENV = '${mode}';
      const { createElement: h, useContext } = await import('react');
      const { renderToString } = await import('react-dom/server');
      const { Badge, Card, dark, Theme } = await import('./ui.js');
      const Local = () => h('i', null, useContext(Theme));
      const pages = [h(Badge), h(Card, { title: 'a' }), h(Local), h(Theme.Consumer, null, (theme) => theme)].map(dark);
      const direct = pages.map((page) => renderToString(page));
      for (const html of direct) assert.match(html, /dark/);
      assert.deepEqual([...pool.map(renderToString, pages)], direct);
      assert.equal(await pool.submit(() => renderToString(h(Theme.Provider, { value: 'dark' }, h(Badge)))), direct[0]);
      assert.equal(renderToString(await pool.submit(() => dark(h(Badge)))), direct[0]);`,
      { 'ui.js': UI },
    ));
}

/** As TypeScript compiles a class with one decorated field. */
const ACCOUNT = `
  import { Exclude, instanceToPlain } from 'class-transformer';
  const __decorate = (decorators, target, key) => decorators.forEach((decorator) => decorator(target, key));
  class Account { name = 'north'; note = 'for staff'; }
  __decorate([Exclude()], Account.prototype, 'note', undefined);`;

test("class-transformer's decorators hold on a thread for an exported class", () =>
  passes(
    `import { instanceToPlain, plainToInstance } from 'class-transformer';
    import { Account } from './account.js';
    assert.deepEqual(await pool.submit(instanceToPlain, new Account()), { name: 'north' });
    const account = await pool.submit(() => plainToInstance(Account, { name: 'south', note: 'forged' }));
    assert.deepEqual(account, Object.assign(new Account(), { name: 'south' }));`,
    { 'account.js': `${ACCOUNT}\nexport { Account };` },
  ));

test('a class of the entry file that class-transformer decorates is warned of', () =>
  passes(`${ACCOUNT}
    process.env.TREADLE_STRICT = '1';
    assert.throws(() => pool.submit(instanceToPlain, new Account()), { code: 'TREADLE_SETUP', message: /Export the class/ });`));

test("a locale of dayjs's that a bare import has installed is there in a thread", () =>
  passes(`
    import dayjs from 'dayjs';
    import 'dayjs/locale/de.js';
    assert.equal(await pool.submit(() => dayjs('2024-05-03').locale('de').format('MMMM')), 'Mai');`));
