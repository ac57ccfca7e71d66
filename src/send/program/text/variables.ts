/** What a file's text says about a variable that a function captures. A large file is searched, and not parsed. */
import type { Scope, Variable } from 'eslint-scope';
import type { Identifier, Node } from 'estree';
import type { Place } from '../engine/inspector.js';
import type { Script } from '../engine/script.js';
import { fileOf, importedScript, importOf, outlineOf, resolveLink } from './files.js';
import type { Link, Outline } from './outline.js';
import { isAssignedLet, isDeclaredWithValue, mayBeWritten, skim, takesFromWorkerThreads } from './skim.js';

/** The function through which a rebuilt function's captured variables are set. */
export const BINDER = '$treadleBind';

/** An offset that is in no function. */
const TOP_LEVEL = -1;

export type Nature = 'constant' | 'variable' | 'import';

/** How hard to look. A `quick` answer is `variable` wherever finding out would take long. */
export type Effort = 'quick' | 'exact';

/** The variable that `name` means around the function at an offset of the script, or undefined if that cannot be told. */
export function variableAt(script: Script, offset: number, name: string): Variable | undefined {
  const isAround = ({ block }: { block: Node }): boolean => {
    if (block.type === 'Program') return true;
    // V8 places a function at its head, and a class at its constructor's, whose own variables hide nothing from it.
    const start = 'params' in block ? (block.params[0] ?? block.body).range![0] + 1 : block.range![0];
    return start <= offset && offset < block.range![1];
  };
  let found: Variable | undefined;
  let scope: Scope | null | undefined = fileOf(script)?.scopes.globalScope;
  while (scope) {
    found = scope.set.get(name) ?? found;
    scope = scope.childScopes.find(isAround);
  }
  return found;
}

function offsetOf({ script, line, column }: Place): number {
  return script.offsetOf(line, column);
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

/** Undefined if the script does not declare the name. Without a `place`, it is looked for at the top level. */
export function natureOf(script: Script, name: string, effort: Effort, place?: Place): Nature | undefined {
  if (effort === 'quick' && !script.isAtHand) return 'variable';
  if (script.isLarge) {
    if (!skim(script, mayBeWritten, name)) return importOf(script, name) ? 'import' : 'constant';
    if (effort === 'quick') return 'variable';
  }
  const variable = variableAt(script, place ? offsetOf(place) : TOP_LEVEL, name);
  if (variable === undefined) return undefined;
  if (variable.defs[0]?.type === 'ImportBinding') return 'import';
  return isReassigned(variable) ? 'variable' : 'constant';
}

/** The nature of the variable that an import ends at, through any re-exports. Undefined if that cannot be found. */
export function natureOfImport(from: Script, link: Link, effort: Effort): Nature | undefined {
  let isOutOfReach = false;
  const open = (specifier: string, path: string): Outline | undefined => {
    const script = importedScript({ path }, specifier);
    isOutOfReach ||= effort === 'quick' && script?.isAtHand === false;
    return script && !isOutOfReach ? outlineOf(script) : undefined;
  };
  const end = resolveLink(link, from.path ?? '', { open, followsCalls: false });
  if (isOutOfReach) return 'variable';
  if (!end?.declaration) return undefined;
  if (end.declaration.name === 'default') return 'constant';
  return natureOf(end.script, end.declaration.name, effort) ?? 'variable';
}

/** Whether a function can give an export another value than the one that loading the file gives it. */
export function isSwappable(script: Script, exported: string): boolean {
  const declaration = outlineOf(script)?.exports.get(exported);
  if (!declaration || declaration.isImport) return false;
  if (script.isLarge) return skim(script, isAssignedLet, declaration.name);
  const references = variableAt(script, TOP_LEVEL, declaration.name)?.references ?? [];
  return references.some((ref) => ref.isWrite() && ref.from.variableScope.type === 'function');
}

/**
 * Whether a variable that reads as `undefined` must be one whose declaration has not run yet, as older versions of V8
 * show those.
 * @param scope V8's word for the scope that holds it.
 */
export function isUninitialized(place: Place, name: string, scope: string): boolean {
  const { script } = place;
  if (script.url === '') return false;
  if (script.isLarge) return scope === 'Module' && skim(script, isDeclaredWithValue, name);
  const offset = offsetOf(place);
  const variable = variableAt(script, offset, name);
  if (!variable || isReassigned(variable)) return false;
  const [definition] = variable.defs;
  if (definition?.type !== 'Variable') return definition?.type === 'ClassName';
  const { init, id } = definition.node;
  if (!init || id.type !== 'Identifier') return false;
  if (init.range![0] <= offset && offset < init.range![1]) return true;
  return /^(Literal|TemplateLiteral|(Object|Array|New|Class|Function|ArrowFunction|Binary)Expression)$/.test(init.type);
}

/** Whether the variable's declaration takes it from `node:worker_threads`. In a large file, any of its name may. */
export function comesFromWorkerThreads(place: Place, name: string): boolean {
  const { script } = place;
  if (script.isLarge) return skim(script, takesFromWorkerThreads, name);
  const declaration = variableAt(script, offsetOf(place), name)?.defs[0]?.parent;
  return !!declaration && /\bworker_threads['"]\)?;?$/.test(script.source.slice(...declaration.range!));
}

/** Whether the function at the place is a declaration of `name`, which other code can give another value. */
export function declaresOwnName(place: Place, name: string): boolean {
  const { script } = place;
  if (script.isLarge && !skim(script, mayBeWritten, name)) return false;
  const offset = offsetOf(place);
  const node = variableAt(script, offset, name)?.defs[0]?.node;
  return node?.type === 'FunctionDeclaration' && node.range![0] <= offset && offset < node.body.range![0];
}
