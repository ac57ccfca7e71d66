/**
 * What a search of the text says about a file that is too large to parse, such as a bundle. A search knows nothing of
 * scopes, strings or comments, so each answer says which way it can err.
 */

export interface Outline {
  /** By local name. An `exported` of `undefined` is the whole namespace. */
  readonly imports: Map<string, { specifier: string; exported: string | undefined }>;
  /** Local names, by exported name. */
  readonly exports: Map<string, string>;
  /** The text of a default export that has no name. */
  defaultText?: string;
  readonly specifiers: string[];
}

const STATEMENT = /(?:import|export)(?<=(?:^|[;}\n]|\*\/)[ \t]*\w{6})(?=[\s{*'"])/g;
const FROM = /\s*(?:([^;'"`()=]*?)\bfrom\s*)?(['"])([^'"\n]+)\2/y;
const LIST = /\s*(\{[^{}]*\})/y;
const DECLARATION = /\s+(default\s+)?(?:var|let|const|class|(?:async\s+)?function\b\s*\*?)\s*([\w$]+)/y;
const OPERATOR = String.raw`(?:[-+*/%&|^]|\*\*|<<|>>>?|&&|\|\||\?\?)?=(?![=>])|\+\+|--|(?:in|of)\b`;

const escaped = (name: string): string => name.replaceAll('$', '\\$');

function matchAt(pattern: RegExp, source: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(source);
}

/** The `a` and `b` of each `a as b`, or plain `a`, between the braces of a clause. */
function listed(clause: string): [string, string][] {
  const items = /\{([^}]*)\}/.exec(clause)?.[1].matchAll(/([\w$]+)(?:\s+as\s+([\w$]+))?/g) ?? [];
  return Array.from(items, ([, first, second]) => [first, second ?? first]);
}

function noteImports({ imports }: Outline, clause: string, specifier: string): void {
  const bindings: [string | undefined, string | undefined][] = [
    ['default', /^[\w$]+/.exec(clause)?.[0]],
    [undefined, /\*\s*as\s+([\w$]+)/.exec(clause)?.[1]],
    ...listed(clause),
  ];
  for (const [exported, local] of bindings)
    if (local && !imports.has(local)) imports.set(local, { specifier, exported });
}

/** It may hold too much: a template can have a line that looks like an import. */
export function skimOutline(source: string): Outline {
  const outline: Outline = { imports: new Map(), exports: new Map(), specifiers: [] };
  for (const { 0: keyword, index } of source.matchAll(STATEMENT)) {
    const at = index + keyword.length;
    const declared = keyword === 'export' && matchAt(DECLARATION, source, at);
    const from = !declared && matchAt(FROM, source, at);
    if (declared) outline.exports.set(declared[1] ? 'default' : declared[2], declared[2]);
    else if (from) {
      outline.specifiers.push(from[3]);
      if (keyword === 'import') noteImports(outline, (from[1] ?? '').replace(/\/\/.*|\/\*[^]*?\*\//g, ''), from[3]);
    } else if (keyword === 'export') {
      for (const [local, name] of listed(matchAt(LIST, source, at)?.[1] ?? '')) outline.exports.set(name, local);
    }
  }
  return outline;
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
    if (!/(^|\n)(export )?var $/.test(before) || ++vars > 1) return true;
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
