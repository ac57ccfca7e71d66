/** Objects of Node.js that `postMessage` refuses or flattens, and from whose parts an equal one can be made. */
import fs from 'node:fs';
import { MAKE_IT_THERE, Refusal } from '../common/refusal.js';
import { forbid } from './read-only.js';

interface Recipe {
  parts(value: never): unknown;
  make(parts: never, name: string): object;
  /** The methods that change it. Without any, a read-only copy is frozen. */
  readonly mutators?: readonly string[];
}

type Options = Record<string, unknown>;
type Formatter = { resolvedOptions(): Options; format?(value: unknown): string };
type Pairs = [string, string][];

const ENTRY_TYPES = ['File', 'Directory', 'SymbolicLink', 'FIFO', 'Socket', 'CharacterDevice', 'BlockDevice'] as const;
const SAMPLES: Record<string, unknown[]> = {
  'Intl.NumberFormat': [0, 0.012345, -1.5, 12.345, 1234.5678, 987654321],
  'Intl.DateTimeFormat': [new Date(2001, 1, 3, 0, 5, 6, 7), new Date(2019, 10, 23, 16, 45, 56, 789)],
};

const formatterOptions = new WeakMap<Formatter, Options>();

function makeFormatter(options: Options, name: string): Formatter {
  const Type = Reflect.get(Intl, name.slice('Intl.'.length)) as new (locale: unknown, options: Options) => Formatter;
  return new Type(options.locale, options);
}

/** The options that a formatter reports do not always give it again, so near ones are tried too. */
function* candidatesFor(reported: Options): Generator<Options> {
  const options = { ...reported, hour12: undefined } as Options;
  yield options;
  yield { ...reported };
  const digits = /Digits$|^roundingPriority$/;
  yield Object.fromEntries(Object.entries(options).filter(([key]) => !digits.test(key)));
  const widths = (key: string, ...others: string[]): unknown[] =>
    options[key] ? [options[key], ...others] : [undefined];
  for (const month of widths('month', 'long', 'short', 'numeric'))
    for (const day of widths('day', 'numeric'))
      for (const hour of widths('hour', 'numeric'))
        for (const minute of widths('minute', 'numeric')) yield { ...options, month, day, hour, minute };
}

function optionsOf(formatter: Formatter): Options {
  if (formatterOptions.has(formatter)) return formatterOptions.get(formatter)!;
  const name = Reflect.get(formatter, Symbol.toStringTag) as string;
  for (const options of candidatesFor(formatter.resolvedOptions())) {
    const again = makeFormatter(options, name);
    const isSame = (SAMPLES[name] ?? []).every((sample) => again.format!(sample) === formatter.format!(sample));
    if (!isSame) continue;
    formatterOptions.set(formatter, options);
    return options;
  }
  throw new Refusal(`it is an ${name} that its resolvedOptions() do not describe`, MAKE_IT_THERE);
}

const FORMATTER: Recipe = { parts: optionsOf, make: makeFormatter };

const STATS: Recipe = {
  // Some versions make the dates on first use, which a frozen copy could not.
  parts: (stats: fs.Stats) => ({
    ...stats,
    atime: stats.atime,
    mtime: stats.mtime,
    ctime: stats.ctime,
    birthtime: stats.birthtime,
  }),
  make(fields: object, name: string): object {
    // No module exports the class for big numbers.
    const prototype =
      name === 'Stats' ? fs.Stats.prototype : (Object.getPrototypeOf(fs.statSync('.', { bigint: true })) as object);
    return Object.create(prototype, Object.getOwnPropertyDescriptors(fields)) as object;
  },
};

const DIRENT: Recipe = {
  parts: (entry: fs.Dirent) => [
    entry.name,
    ENTRY_TYPES.findIndex((type) => entry[`is${type}`]()) + 1,
    entry.parentPath,
  ],
  make: (parts: unknown[]) => Reflect.construct(fs.Dirent, parts) as object,
};

const RECIPES: Record<string, Recipe> = {
  Stats: STATS,
  BigIntStats: STATS,
  Dirent: DIRENT,
  DirentFromStats: DIRENT,
  URLSearchParams: {
    parts: (params: URLSearchParams) => [...params],
    make: (pairs: Pairs) => new URLSearchParams(pairs),
    mutators: ['append', 'delete', 'set', 'sort'],
  },
  Headers: {
    parts: (headers: Headers) => [...headers],
    make: (pairs: Pairs) => new Headers(pairs),
    mutators: ['append', 'delete', 'set'],
  },
  // Some versions clone a File as a Blob.
  File: {
    parts: (file: File) => [[file.slice()], file.name, { type: file.type, lastModified: file.lastModified }],
    make: (parts: unknown[]) => Reflect.construct(File, parts) as object,
    mutators: [],
  },
  'Intl.Locale': { parts: String, make: (tag: string) => new Intl.Locale(tag) },
  boxed: { parts: (box: object) => box.valueOf(), make: (primitive: unknown) => Object(primitive) as object },
};

export function recipeFor(name: string): Recipe | undefined {
  if (Object.hasOwn(RECIPES, name)) return RECIPES[name];
  return name.startsWith('Intl.') ? FORMATTER : undefined;
}

/** Makes an object from its parts. It is read-only if the captured `variable` holds it. */
export function makeEqual(name: string, parts: unknown, variable: string | undefined): object {
  const { make, mutators } = recipeFor(name)!;
  const value = make(parts as never, name);
  if (variable === undefined) return value;
  if (mutators) forbid(value, mutators, variable);
  return mutators ? value : Object.freeze(value);
}
