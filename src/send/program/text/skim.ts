/**
 * What a search of the text says about a file that is too large to parse, such as a bundle. A search knows nothing of
 * scopes, strings or comments, so each answer says which way it can err.
 */
import type { Script } from '../engine/script.js';
import type { Outline } from './outline.js';

const STATEMENT = /(?:import|export)(?<=(?:^|[;}\n]|\*\/)[ \t]*\w{6})(?=[\s{*'"])/g;
const FROM = /\s*(?:([^;'"`()=]*?)\bfrom\s*)?(['"])([^'"\n]+)\2/y;
const LIST = /\s*(\{[^{}]*\})/y;
const DECLARATION = /\s+(default\s+)?(?:var|let|const|class|(?:async\s+)?function\b\s*\*?)\s*([\w$]+)/y;
const OPERATOR = String.raw`(?:[-+*/%&|^]|\*\*|<<|>>>?|&&|\|\||\?\?)?=(?![=>])|\+\+|--|(?:in|of)\b`;

const SPECIFIER = /(?:\bfrom|\bimport|\b(?:require|import)\s*\()\s*['"]([^'"\n]+)['"]/g;

const BARE_IMPORT = /(?:^|;)[ \t]*(?:import\s*['"]([^'"\n]+)['"]|require\(['"]([^'"\n]+)['"]\)(?=[ \t]*(?:;|\r?$)))/gm;

const answers = new WeakMap<Script, Map<string, unknown>>();

const escaped = (name: string): string => name.replaceAll('$', '\\$');

/** Puts one of the questions below to the script's text, once. */
export function skim<T>(script: Script, question: (source: string, name: string) => T, name: string = ''): T {
  if (!answers.has(script)) answers.set(script, new Map());
  const known = answers.get(script)!;
  const key = `${question.name} ${name}`;
  if (!known.has(key)) known.set(key, question(script.source, name));
  return known.get(key) as T;
}

function matchAt(pattern: RegExp, source: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(source);
}

/** The `a` and `b` of each `a as b`, or plain `a`, between the braces of a clause. */
function listed(clause: string): [string, string][] {
  const items = /\{([^}]*)\}/.exec(clause)?.[1].matchAll(/([\w$]+)(?:\s+as\s+([\w$]+))?/g) ?? [];
  return Array.from(items, ([, first, second]) => [first, second ?? first]);
}

function noteImports({ variables }: Outline, clause: string, specifier: string): void {
  const note = (name: string | undefined, path: string[]): void => {
    if (name && !variables.has(name)) variables.set(name, { name, link: { specifier, path }, isImport: true });
  };
  note(/^[\w$]+/.exec(clause)?.[0], ['default']);
  note(/\*\s*as\s+([\w$]+)/.exec(clause)?.[1], []);
  for (const [exported, name] of listed(clause)) note(name, [exported]);
}

/** The outline of an ES module. It may hold too much: a template can have a line that looks like an import. */
export function skimOutline(script: Script): Outline {
  const { source } = script;
  const outline: Outline = { script, variables: new Map(), exports: new Map(), stars: [], specifiers: [] };
  for (const { 0: keyword, index } of source.matchAll(STATEMENT)) {
    const at = index + keyword.length;
    const declared = keyword === 'export' && matchAt(DECLARATION, source, at);
    const from = !declared && matchAt(FROM, source, at);
    if (declared) outline.exports.set(declared[1] ? 'default' : declared[2], { name: declared[2] });
    else if (from) {
      outline.specifiers.push(from[3]);
      if (keyword === 'import') noteImports(outline, (from[1] ?? '').replace(/\/\/.*|\/\*[^]*?\*\//g, ''), from[3]);
    } else if (keyword === 'export') {
      for (const [name, exported] of listed(matchAt(LIST, source, at)?.[1] ?? ''))
        outline.exports.set(exported, outline.variables.get(name) ?? { name });
    }
  }
  return outline;
}

/** All that follows a `from`, an `import` or a `require`, which may be too much. */
export function specifiersIn(source: string): string[] {
  return [...new Set(Array.from(source.matchAll(SPECIFIER), ([, specifier]) => specifier))];
}

/** The statements that load a module and take nothing from it. A template or a block comment may seem to hold one. */
export function bareImportsIn(source: string): { specifier: string; isRequired: boolean }[] {
  const code = source.replace(/^\s*(\/\/.*|\/\*[^]*?\*\/)/gm, '');
  return Array.from(code.matchAll(BARE_IMPORT), ([, imported, required]) => ({
    specifier: imported ?? required,
    isRequired: imported === undefined,
  }));
}

/** False only if no variable of this name, in any scope, is given a value after its declaration. */
export function mayBeWritten(source: string, name: string): boolean {
  const word = escaped(name);
  const writes = new RegExp(
    String.raw`${word}(?![\w$])(?<![\w$#]${word}|[^.]\.${word})` +
      // An operator before it; an operator or a comment after it; the end of a pattern after it.
      String.raw`(?:(?<=(?:\+\+|--)[\s(]*${word})|(?=[\s)]*(?:${OPERATOR}|/[*/]))|(?=\s*(?:[,\]}][^;]{0,400}?)?[\]}]\s*(?:${OPERATOR})))`,
    'g',
  );
  let vars = 0;
  for (const { index } of source.matchAll(writes)) {
    const before = source.slice(Math.max(0, index - 16), index);
    if (/\b(const|let) +$/.test(before)) continue;
    // A `var` that is not indented is not in a loop.
    vars++;
    if (!/(^|\n)(export )?var $/.test(before) || vars > 1) return true;
  }
  return false;
}

/** Whether the name is declared on a line of its own, as one that can change, and something seems to change it. */
export function isAssignedLet(source: string, name: string): boolean {
  return (
    new RegExp(String.raw`^(?:export )?(?:let|var) ${escaped(name)}(?![\w$])`, 'm').test(source) &&
    mayBeWritten(source, name)
  );
}

/** True only if the top level declares the name once and for all, with a value that cannot be `undefined`. */
export function isDeclaredWithValue(source: string, name: string): boolean {
  const word = escaped(name);
  const value = String.raw`(?:\d+;|new [\w$.]+\(\);|\{\s|'[^'\n]*';|"[^"\n]*";)`;
  const declaration = new RegExp(
    String.raw`^(?:export )?(?:class ${word}(?![\w$])|(?:const|let|var) ${word} = ${value})`,
    'm',
  );
  return declaration.test(source) && !mayBeWritten(source, name);
}

/** Whether some `import` or `require` of `node:worker_threads` lists the name. */
export function takesFromWorkerThreads(source: string, name: string): boolean {
  const clause = String.raw`\b${name}\s*[,}][^;]{0,400}?(?:from\s*|=\s*require\()['"](?:node:)?worker_threads['"]`;
  return new RegExp(clause).test(source);
}
