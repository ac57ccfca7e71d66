/** What the text of a function or class says: which outer names it uses, and how. */
import type { ClassExpression, Identifier, MemberExpression, Node, ObjectExpression, Property } from 'estree';
import { type ComputedKey, computedKeysOf } from './computed-keys.js';
import { noteReads, Reads } from './member-reads.js';
import { isAccessor, isTested, steersLoop } from './loops.js';
import { hiddenStaticOf } from './private-statics.js';
import { BoundedMap, weightOf } from '../../common/bounded-map.js';
import { CALL_THE_METHOD, Refusal } from '../../common/refusal.js';
import { analyseScopes, contains, isWritten, parse, type Spanned, walk } from './syntax.js';

/** Names that the rebuilt text uses. The first is as long as `import.meta`, so that columns stay true. */
export const META = '$importMeta';
export const SUPER = '$super';
const KEY = '$treadleKey';

/** Whether the name is one of those, or a computed key's, and so no variable of the program. */
export function isMadeUp(name: string): boolean {
  return name === META || name === SUPER || name.startsWith(KEY);
}

export interface Use {
  isAssigned: boolean;
  /** It decides when a loop ends. */
  steersLoop: boolean;
  /** It does so by its truth alone, whatever its type. */
  isLoopFlag: boolean;
  /** The members that are assigned, as in `name.member = 1`. */
  readonly assignedMembers: Set<string>;
  /** Something inside it is assigned or deleted, or has a method called that looks like a change. */
  looksMutated: boolean;
  /** A class needs it while it is being defined. */
  isEager: boolean;
  /** It is in a computed key whose result cannot be found, so that the thread evaluates it again. */
  isInKey?: boolean;
  /** The members that are read, unless it is also used whole. */
  members: Set<string> | undefined;
  /** The same, to any depth. */
  readonly reads: Reads;
  /** Set if it is no variable, but stands for a computed key of a class. */
  key?: Omit<ComputedKey, 'node'>;
}

export interface FunctionText {
  /** The text to evaluate. Every line keeps its place. */
  readonly source: string;
  readonly shape: 'function' | 'method' | 'class';
  /** The offset in the text of the position that V8 reports for the function. */
  readonly anchor: number;
  readonly uses: Map<string, Use>;
  /** It takes nothing and only returns an expression. */
  readonly isAccessor: boolean;
  /** A static #private field whose value the text alone does not give. */
  readonly hiddenStatic: string | undefined;
  /** The name by which a function refers to itself, if it does. */
  readonly ownName: string | undefined;
}

export const ARRAY_MUTATORS = ['push', 'pop', 'shift', 'unshift', 'splice', 'sort', 'reverse', 'fill', 'copyWithin'];
/** Compilers pass these helpers the `this` of an async arrow function, whether it uses it or not. */
const ASYNC_HELPER = /^__(awaiter|async|asyncGenerator|generator)$/;
const PREFIX = { function: "'use strict';(", method: "'use strict';({" };
const cache = new BoundedMap<string, FunctionText>(2 ** 22);

function parseFunction(source: string): {
  program: ReturnType<typeof parse>;
  root: Spanned;
  method: Property | undefined;
} {
  let complaint: unknown;
  for (const isMethod of [false, true]) {
    try {
      const text = isMethod ? `${PREFIX.method}${source}\n})` : `${PREFIX.function}${source}\n)`;
      const program = parse(text, { allowImportExportEverywhere: true });
      const { expression } = program.body[1] as { expression: Node };
      const method = isMethod ? ((expression as ObjectExpression).properties[0] as Property) : undefined;
      return { program, root: (method?.value ?? expression) as Spanned, method };
    } catch (error) {
      if (!(error instanceof SyntaxError) && (error as Error).name !== 'SyntaxError') throw error;
      const at = (failure: unknown): number => (failure as { pos?: number } | undefined)?.pos ?? -1;
      if (at(error) > at(complaint) + 1 || complaint === undefined) complaint = error;
    }
  }
  throw new Refusal(`its text does not stand alone in strict mode (${(complaint as Error).message})`, CALL_THE_METHOD);
}

export function hasPrivateMembers(source: string): boolean {
  if (!/^class\b/.test(source) || !source.includes('#')) return false;
  const program = parse(`(${source}\n)`, { allowImportExportEverywhere: true, checkPrivateFields: false });
  const { expression } = program.body[0] as { expression: ClassExpression };
  return expression.body.body.some((m) => m.type !== 'StaticBlock' && !m.static && m.key.type === 'PrivateIdentifier');
}

/** Whether a `this` or `super` with these ancestors belongs to something around the function. */
function isOuter(node: Node, ancestors: Node[]): boolean {
  return !ancestors.some((ancestor, i) => {
    if (ancestor.type === 'PropertyDefinition') return contains(ancestor.value, node);
    if (ancestor.type === 'FunctionExpression') return !isAsyncHelperCall(ancestors[i - 1]);
    return ancestor.type === 'FunctionDeclaration' || ancestor.type === 'StaticBlock';
  });
}

function isAsyncHelperCall(node: Node | undefined): boolean {
  if (node?.type !== 'CallExpression') return false;
  const name = node.callee.type === 'MemberExpression' ? node.callee.property : node.callee;
  return name.type === 'Identifier' && ASYNC_HELPER.test(name.name) && node.arguments[0]?.type === 'ThisExpression';
}

function noteUse(use: Use, node: Identifier, ancestors: Node[]): void {
  if (steersLoop(node, ancestors)) {
    use.steersLoop = true;
    use.isLoopFlag ||= isTested(ancestors);
  }
  let depth = ancestors.length - 1;
  let chain: Node = node;
  const nameOf = ({ computed, property }: MemberExpression): string | undefined =>
    computed ? (property.type === 'Literal' ? String(property.value) : undefined) : (property as Identifier).name;
  for (let next; (next = ancestors[depth]).type === 'MemberExpression' && next.object === chain; depth--) chain = next;
  const first = chain === node ? undefined : nameOf(ancestors.at(-1) as MemberExpression);
  if (first === undefined) use.members = undefined;
  else use.members?.add(first);
  if (chain.type !== 'MemberExpression') return;
  if (first !== undefined && chain.object === node && isWritten(chain, ancestors[depth]))
    use.assignedMembers.add(first);
  use.looksMutated ||= isWritten(chain, ancestors[depth]) || ARRAY_MUTATORS.includes(nameOf(chain) ?? '');
}

/**
 * The parts of a class that already ran in the sender, whose results travel as values: the `extends` expression,
 * static blocks and public static fields. Running them again would repeat their effects.
 */
function partsAlreadyRun(root: Node): [Spanned, string][] {
  if (root.type !== 'ClassExpression') return [];
  const parts: [Node, string][] = root.superClass ? [[root.superClass, SUPER]] : [];
  for (const member of root.body.body) {
    const isStaticField =
      member.type === 'PropertyDefinition' && member.static && member.key.type !== 'PrivateIdentifier';
    if (member.type === 'StaticBlock' || isStaticField) parts.push([member, ';']);
  }
  return parts as [Spanned, string][];
}

function anchorOf(root: Spanned, text: string, start: number): number {
  if (root.type === 'ClassExpression') {
    const constructor = root.body.body.find(
      (member) => member.type === 'MethodDefinition' && member.kind === 'constructor',
    );
    return constructor ? (constructor as { value: Node }).value.range![0] - start : 0;
  }
  if (root.type === 'ArrowFunctionExpression') return 0;
  return text.indexOf('(', ((root as { id?: Node }).id?.range![1] ?? root.start) - start);
}

function analyse(text: string): FunctionText {
  const { program, root, method } = parseFunction(text);
  const isMethod = method !== undefined;
  const start = (isMethod ? PREFIX.method : PREFIX.function).length;
  const scopes = analyseScopes(program, 'script');
  const outer = new Map(scopes.globalScope!.through.map((ref) => [ref.identifier as Node, ref]));
  const edits = partsAlreadyRun(root);
  // A computed key has done its work, and what it names is not among the method's captures.
  if (method?.computed) edits.push([method.key as Spanned, '0']);
  const textOf = ({ range }: Node): string => text.slice(range![0] - start, range![1] - start);
  const keys = root.type === 'ClassExpression' ? computedKeysOf(root, textOf) : [];
  const members = root.type === 'ClassExpression' ? root.body.body.filter((m) => m.type !== 'StaticBlock') : [];
  const eager = members.map((m) => (m.computed ? m.key : m.type === 'PropertyDefinition' && m.static ? m.value : null));
  const uses = new Map<string, Use>();
  const useOf = (name: string): Use => {
    const fresh = {
      isAssigned: false,
      steersLoop: false,
      isLoopFlag: false,
      assignedMembers: new Set<string>(),
      looksMutated: false,
      isEager: false,
      members: new Set<string>(),
      reads: new Reads(),
    };
    return uses.get(name) ?? uses.set(name, fresh).get(name)!;
  };
  if (edits[0]?.[1] === SUPER) useOf(SUPER).isEager = true;
  keys.forEach(({ node, ...key }, i) => {
    edits.push([node as Spanned, KEY + i]);
    Object.assign(useOf(KEY + i), { key, isEager: true });
  });

  walk(root, (node, ancestors) => {
    if (edits.some(([part]) => part === node)) return false;
    const parent = ancestors.at(-1)!;
    const ref = outer.get(node);
    if (node.type === 'MetaProperty' && node.meta.name === 'import') {
      edits.push([node, META]);
      useOf(META).isEager = true;
    } else if (node.type === 'ThisExpression' && isOuter(node, ancestors) && !isAsyncHelperCall(parent)) {
      throw new Refusal(
        'it is an arrow function that uses the `this` around it, which cannot be read from outside',
        'Write `const self = this` before it and use `self`, or send a method, as in `this.work.bind(this)`. ' +
          'If it is a field of a class, make it a method',
      );
    } else if (node.type === 'Super' && isMethod && !ancestors.some((ancestor) => ancestor.type === 'ClassBody')) {
      throw new Refusal(
        'it is a method that uses super, which has no meaning apart from the class or object where it was written',
        'For a method of a class, send `object.method.bind(object)`. In an object literal, write `base.method.call(this)`',
      );
    } else if (ref && node.type === 'Identifier') {
      if (node.name === 'arguments') {
        // The scope analyser takes an `arguments` in a parameter's default for the outer one.
        if (ancestors.some(({ type }) => /^Function(Expression|Declaration)$/.test(type))) return;
        throw new Refusal('it uses the `arguments` around it', 'Write `const args = [...arguments]` before it');
      }
      const use = useOf(node.name);
      use.isAssigned ||= ref.isWrite();
      use.isEager ||= eager.some((part) => contains(part, node));
      if (members.some(({ computed, key }) => computed && contains(key, node))) use.isInKey = true;
      noteUse(use, node, ancestors);
      noteReads(use.reads, node, ancestors.toReversed(), (other) => outer.has(other));
    }
  });
  // A direct eval can read any member.
  if (uses.has('eval')) for (const use of uses.values()) use.reads.isWhole = true;

  let source = text;
  for (const [node, replacement] of edits.sort(([a], [b]) => b.start - a.start)) {
    const blank = text.slice(node.start - start, node.end - start).replace(/[^\r\n\u2028\u2029]/g, ' ');
    const padding = blank.replace(new RegExp(`^ {0,${replacement.length}}`), '');
    source = source.slice(0, node.start - start) + replacement + padding + source.slice(node.end - start);
  }
  const hiddenStatic = root.type === 'ClassExpression' ? hiddenStaticOf(root) : undefined;
  const ownName = scopes.scopes
    .find((scope) => scope.block === root && scope.functionExpressionScope)
    ?.variables.find(({ references }) => references.length > 0)?.name;
  const shape = isMethod ? 'method' : root.type === 'ClassExpression' ? 'class' : 'function';
  return {
    source,
    shape,
    anchor: anchorOf(root, text, start),
    uses,
    isAccessor: isAccessor(root),
    hiddenStatic,
    ownName,
  };
}

export function readFunctionText(text: string): FunctionText {
  return cache.get(text) ?? cache.set(text, analyse(text), weightOf(text));
}
