/** What the text of a whole file says: its imports, its exports, and which of its variables can change. */
import type { Scope, ScopeManager, Variable } from 'eslint-scope';
import type { Identifier, Literal, Node, Program } from 'estree';
import type { Script } from '../engine/scripts.js';
import { isAssignedLet, type Outline, skimOutline } from './skim.js';
import { analyseScopes, parse, walk } from './syntax.js';

/** The function through which a rebuilt function's captured variables are set. */
export const BINDER = '$treadleBind';

const programs = new WeakMap<Script, Program | undefined>();
const outlines = new WeakMap<Script, Outline>();
const skimmed = new WeakMap<Script, Map<string, boolean>>();
const managers = new WeakMap<Script, ScopeManager>();

/** Undefined if the file has syntax that is newer than the parser. */
function programOf(script: Script): Program | undefined {
  if (!programs.has(script)) {
    try {
      const sourceType = script.isModule ? 'module' : 'script';
      programs.set(script, parse(script.source, { sourceType, allowReturnOutsideFunction: true, allowHashBang: true }));
    } catch {
      programs.set(script, undefined);
    }
  }
  return programs.get(script);
}

const nameOf = (node: Identifier | Literal): string => (node.type === 'Identifier' ? node.name : String(node.value));

export function outlineOf(script: Script): Outline {
  if (outlines.has(script)) return outlines.get(script)!;
  if (script.isModule && script.isLarge) return outlines.set(script, skimOutline(script.source)).get(script)!;
  const outline: Outline = { imports: new Map(), exports: new Map(), specifiers: [] };
  outlines.set(script, outline);
  const declare = (pattern: Node): void =>
    walk(pattern, (node) => void (node.type === 'Identifier' && outline.exports.set(node.name, node.name)));
  for (const node of (script.isModule && programOf(script)?.body) || []) {
    if ('source' in node && node.source) outline.specifiers.push(String(node.source.value));
    if (node.type === 'ImportDeclaration') {
      for (const item of node.specifiers) {
        const exported =
          item.type === 'ImportSpecifier'
            ? nameOf(item.imported)
            : item.type === 'ImportDefaultSpecifier'
              ? 'default'
              : undefined;
        outline.imports.set(item.local.name, { specifier: String(node.source.value), exported });
      }
    } else if (node.type === 'ExportNamedDeclaration' && !node.source) {
      for (const item of node.specifiers) outline.exports.set(nameOf(item.exported), nameOf(item.local));
      if (node.declaration?.type === 'VariableDeclaration')
        node.declaration.declarations.forEach(({ id }) => declare(id));
      else if (node.declaration) declare(node.declaration.id);
    } else if (node.type === 'ExportDefaultDeclaration') {
      const { declaration } = node;
      const id =
        declaration.type === 'Identifier'
          ? declaration
          : /Declaration$/.test(declaration.type) && (declaration as { id?: Identifier }).id;
      if (id) outline.exports.set('default', id.name);
      else outline.defaultText = script.source.slice(...declaration.range!);
    }
  }
  return outline;
}

/** Puts a question of `skim.ts` about a name to the script's text, once. */
export function skim(script: Script, question: (source: string, name: string) => boolean, name: string): boolean {
  const answers = skimmed.get(script) ?? skimmed.set(script, new Map()).get(script)!;
  const key = `${question.name} ${name}`;
  return answers.get(key) ?? answers.set(key, question(script.source, name)).get(key)!;
}

/**
 * The variable that `name` means around the function at an offset of the script, or undefined if that cannot be told.
 * It parses the whole script, so skim one that `isLarge` instead.
 */
export function variableAt(script: Script, offset: number, name: string): Variable | undefined {
  const program = programOf(script);
  if (!program) return undefined;
  if (!managers.has(script)) managers.set(script, analyseScopes(program, script.isModule ? 'module' : 'commonjs'));
  let found: Variable | undefined;
  const around = ({ block }: { block: Node }): boolean => {
    if (block.type === 'Program') return true;
    // V8 places a function at its head, and a class at its constructor's, whose own variables hide nothing from it.
    const start = 'params' in block ? (block.params[0] ?? block.body).range![0] + 1 : block.range![0];
    return start <= offset && offset < block.range![1];
  };
  for (
    let scope: Scope | null = managers.get(script)!.globalScope;
    scope;
    scope = scope.childScopes.find(around) ?? null
  ) {
    found = scope.set.get(name) ?? found;
  }
  return found;
}

/** Whether any code gives the variable a value after its declaration. */
export function isReassigned(variable: Variable): boolean {
  const writes = variable.references.filter(
    (ref) => ref.isWrite() && (ref.from.variableScope.block as { id?: Identifier }).id?.name !== BINDER,
  );
  const [definition] = variable.defs;
  if (definition?.type === 'Variable' && definition.parent.kind === 'var') {
    // A `var` in a loop is declared once and initialized many times.
    const { block } = variable.scope as { block: Node & { body: Node[] | { body: Node[] } } };
    const statements = Array.isArray(block.body) ? block.body : block.body.body;
    const isDirect = statements.some(
      (s) => s === definition.parent || (s as { declaration?: Node }).declaration === definition.parent,
    );
    if (!isDirect || writes.length > 1) return true;
  }
  return writes.some((ref) => !ref.init);
}

/** Whether a function can give an export another value than the one that loading the file gives it. */
export function isSwappable(script: Script, exported: string): boolean {
  const local = outlineOf(script).exports.get(exported);
  if (script.isLarge) return local !== undefined && skim(script, isAssignedLet, local);
  const variable = local === undefined ? undefined : variableAt(script, -1, local);
  return variable?.references.some((ref) => ref.isWrite() && ref.from.variableScope.type === 'function') ?? false;
}

/** Whether a variable that reads as `undefined` must be one whose declaration has not run yet. */
export function isUninitialized(variable: Variable, offset: number): boolean {
  const [definition] = variable.defs;
  if (isReassigned(variable)) return false;
  if (definition?.type !== 'Variable') return definition?.type === 'ClassName';
  const { init, id } = definition.node;
  if (!init || id.type !== 'Identifier') return false;
  if (init.range![0] <= offset && offset < init.range![1]) return true;
  return /^(Literal|TemplateLiteral|(Object|Array|New|Class|Function|ArrowFunction|Binary)Expression)$/.test(init.type);
}
