// Makes a program of several modules from a seed. Its steps call functions through `send`, which a test defines.

/** Numbers that the seed decides. */
class Dice {
  #state;

  constructor(seed) {
    this.#state = seed;
  }

  below(count) {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return Math.floor((Math.imul(this.#state ^ (this.#state >>> 15), 2246822519) >>> 0) / (2 ** 32 / count));
  }

  pick(...choices) {
    return choices[this.below(choices.length)];
  }

  some(make) {
    return Array.from({ length: 3 + this.below(3) }, (_, i) => make(i)).flat();
  }
}

/**
 * Each feature gives a module's text, the names that it exports, and steps. In all three, `$` makes a name unique.
 * `see(value)` notes an answer. With `mayBeTold`, an error or a warning will do in place of the right one.
 */
const FEATURES = {
  reassigned(dice) {
    const isFunction = dice.pick(true, false);
    const valueOf = (n) => (isFunction ? `() => ${n}` : dice.pick(`${n}`, `{ n: ${n} }`, `Object.freeze([${n}])`));
    return {
      module: `export let value$ = ${valueOf(0)}; export function set$(next) { value$ = next; }`,
      names: 'value$, set$',
      top: `const read$ = () => value$${isFunction ? '()' : ''};`,
      steps: dice.some((i) => [
        `for (let i = 0; i < ${dice.pick(1, 6, 40)}; i++) see(send(read$));`,
        `set$(${valueOf(i + 1)});`,
      ]),
    };
  },

  members(dice) {
    const wrap = dice.pick('', 'Object.freeze');
    const make = () => `${wrap}({ weight: 1 })`;
    const holder = dice.pick(
      `export const Kind$ = ${wrap}({ A: ${make()}, B: ${make()} });`,
      `export class Kind$ { static A = ${wrap}(new Kind$()); static B = ${wrap}(new Kind$()); }`,
    );
    const step = () => {
      const mark = dice.pick('Kind$.A', 'Kind$.B', 'NONE$');
      return dice.pick(
        `see(send(rank$, ${mark}));`,
        `see(send(() => rank$(${mark})));`,
        `see(send((order) => order.kind === ${mark}, { kind: ${dice.pick(mark, 'Kind$.A')} }));`,
        `see(rank$(send(at$, ${dice.below(3)})));`,
        `see(rank$(send((own) => [own], ${mark})[0]));`,
        `{ const queue = new T.Queue(); queue.put(${mark}); see(send(() => rank$(queue.get()))); }`,
      );
    };
    return {
      module: `${holder} export const NONE$ = ${make()};
        export const at$ = (i) => [Kind$.A, Kind$.B, NONE$][i];
        export const rank$ = (mark) => [Kind$.A, Kind$.B, NONE$].indexOf(mark);`,
      names: 'Kind$, NONE$, at$, rank$',
      steps: dice.some(() => [step(), step()]),
    };
  },

  shared(dice) {
    const [rows, last] = dice.pick(
      ['({ rows: list })', 'table$.rows.at(-1)'],
      ['new Map(list.entries())', 'table$.get(table$.size - 1)'],
    );
    return {
      module: `const table$ = ((list) => ${rows})([
          ...Array.from({ length: ${dice.pick(0, 100, 3000)} }, (_, id) => ({ id })), { hits: new T.AtomicInt() }]);
        export const hit$ = () => (${last}.hits.add(1), ${last}.hits.load());`,
      names: 'hit$',
      steps: dice.some(() => dice.pick('see(send(hit$));', 'see(send(() => hit$()));', 'see(hit$());')),
    };
  },

  statics(dice) {
    return {
      module: 'export let rate$ = 1; export const raise$ = () => void rate$++;',
      names: 'rate$, raise$',
      top: `class Item$ { static fee = 0; price() { return rate$ + Item$.fee; } }
        const stored$ = new T.SharedMap([['old', new Item$()]]);`,
      steps: dice.some((i) => [
        dice.pick('raise$();', `Item$.fee = ${10 * (i + 1)};`),
        "see(send((item) => [item.price(), stored$.get('old').price(), item.price()], new Item$()));",
      ]),
    };
  },

  filledInThread(dice) {
    const [empty, fill, size] = dice.pick(
      ['new Map()', 'table$.set(key, 1)', 'table$.size'],
      ['{}', 'table$[key] = 1', 'Object.keys(table$).length'],
      ['{ size: 0 }', 'table$.size = key + 1', 'table$.size'],
    );
    return {
      mayBeTold: true,
      module: `export const table$ = ${empty};
        export function fill$(key) { ${fill}; } export const size$ = () => ${size};`,
      names: 'table$, fill$, size$',
      steps: dice.some((i) => [`see(send(() => [size$(), ${size}]));`, `send(fill$, ${i});`]),
    };
  },

  counterBesideState(dice) {
    return {
      mayBeTold: true,
      module: `const calls$ = new T.AtomicInt(), words$ = new Set();
        export const add$ = (word) => words$.add(word).size;
        export const count$ = () => (calls$.add(1), words$.size);`,
      names: 'add$, count$',
      steps: dice.some((i) => ['see(send(count$));', `see(send(add$, ${i}));`]),
    };
  },

  changedBySender(dice) {
    const read = dice.pick('readRate$', '() => ({ ...settings$ }).rate');
    const extra = dice.pick('null', 'Promise.resolve()');
    const change = (n) =>
      read === 'readRate$' ? `settings$.rate = ${n};` : `Reflect.set(Object(settings$), 'rate', ${n});`;
    return {
      mayBeTold: true,
      module: `export const settings$ = { rate: 0, extra: ${extra} }; export const readRate$ = () => settings$.rate;`,
      names: 'settings$, readRate$',
      steps: dice.some((i) => [`see(send(${read}));`, change(i + 1)]),
    };
  },
};

/** The ways in which the steps get a module's exports: the specifier, and the text of a file in between. */
function routeTo(dice, file, names) {
  return dice.pick(
    [`./${file}`],
    [`#${file}`],
    [`./via-${file}`, `export * from '${dice.pick('./', '#')}${file}';`],
    [`./via-${file}`, `export { ${names} } from './${file}';`],
    [`./via-${file}`, `import { ${names} } from './${file}'; export { ${names} };`],
  );
}

/** The files of the program. `steps.js` runs it, and needs a `runner.js` that exports `send`, `see` and `step`. */
export function generate(seed) {
  const dice = new Dice(seed);
  const files = { 'package.json': '{ "type": "module", "imports": { "#*": "./*" } }' };
  const head = ["import * as T from 'treadle';", "import { see, send, step } from './runner.js';"];
  const tops = [];
  const lists = [];
  for (const [i, kind] of [...Object.keys(FEATURES), 'reassigned', 'members'].entries()) {
    const { module, names, top = '', steps, mayBeTold = false } = FEATURES[kind](dice);
    const unique = (text) => text.replaceAll('$', i);
    const file = `module${dice.below(3)}.js`;
    files[file] = `${files[file] ?? head[0]}\n${unique(module)}`;
    const [specifier, between] = routeTo(dice, file, unique(names));
    const from = between ? specifier.replace('via', `via${i}`) : specifier;
    if (between) files[from.slice(2)] = between;
    head.push(`import { ${unique(names)} } from '${from}';`);
    tops.push(unique(top));
    lists.push(steps.map((text) => `step('${kind} ${i}', ${mayBeTold}); ${unique(text)}`));
  }
  const steps = [];
  while (lists.length > 0) {
    const at = dice.below(lists.length);
    steps.push(lists[at].shift());
    if (lists[at].length === 0) lists.splice(at, 1);
  }
  return { ...files, 'steps.js': [...head, ...tops, ...steps].join('\n') };
}
