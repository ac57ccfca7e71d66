/** The text of a function or class as a thread will evaluate it, and how it uses each outer name. */
import type { Node } from 'estree';
import { BoundedMap, weightOf } from '../../common/bounded-map.js';
import { CALL_THE_METHOD, Refusal } from '../../common/refusal.js';
import { HELPERS } from '../toolchains.js';
import { calleeName } from './access.js';
import { computedKeysOf } from './computed-keys.js';
import { type FunctionTree, parseFunction, treeOf } from './function-tree.js';
import { type HiddenStatic, hiddenStaticOf } from './private-statics.js';
import { contains, returnedBy, walk } from './syntax.js';
import { type Use, Uses } from './uses.js';

/** Names that the rebuilt text uses. The first is as long as `import.meta`, so that columns stay true. */
export const META = '$importMeta';
export const SUPER = '$super';
const KEY = '$treadleKey';

/** Whether the name is one of those, or a computed key's, and so no variable of the program. */
export function isMadeUp(name: string): boolean {
  return name === META || name === SUPER || name.startsWith(KEY);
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
  readonly hiddenStatic: HiddenStatic | undefined;
  /** The name by which a function refers to itself, if it does. */
  readonly ownName: string | undefined;
  /** It assigns to that name, so the text is left without it, and the thread declares it as a variable. */
  readonly replacesItself: boolean;
}

/** The text that takes the place of each node. */
type Edits = Map<Node, string>;

const cache = new BoundedMap<string, FunctionText>(2 ** 22);

export function hasPrivateMembers(source: string): boolean {
  const root = /^class\b/.test(source) && source.includes('#') ? treeOf(source)?.root : undefined;
  if (root?.type !== 'ClassExpression') return false;
  return root.body.body.some((m) => m.type !== 'StaticBlock' && !m.static && m.key.type === 'PrivateIdentifier');
}

function isAsyncHelperCall(node: Node | undefined): boolean {
  if (node?.type !== 'CallExpression') return false;
  return HELPERS.runsAsync.test(calleeName(node)) && node.arguments[0]?.type === 'ThisExpression';
}

/** Whether a `this` with these ancestors belongs to something around the function. */
function isOuterThis(node: Node, ancestors: Node[]): boolean {
  const ownsThis = (ancestor: Node, i: number): boolean => {
    if (ancestor.type === 'PropertyDefinition') return contains(ancestor.value, node);
    if (ancestor.type === 'FunctionExpression') return !isAsyncHelperCall(ancestors[i - 1]);
    return ancestor.type === 'FunctionDeclaration' || ancestor.type === 'StaticBlock';
  };
  return !ancestors.some(ownsThis) && !isAsyncHelperCall(ancestors.at(-1));
}

/** Refuses a `this`, `super` or `arguments` that belongs to the place where the function was written. */
function checkStandsAlone(node: Node, ancestors: Node[], { method }: FunctionTree): void {
  if (node.type === 'ThisExpression' && isOuterThis(node, ancestors)) {
    throw new Refusal(
      'it is an arrow function that uses the `this` around it, which cannot be read from outside',
      'Write `const self = this` before it and use `self`, or send a method, as in `this.work.bind(this)`. ' +
        'If it is a field of a class, make it a method',
    );
  }
  if (node.type === 'Super' && method && !ancestors.some(({ type }) => type === 'ClassBody')) {
    throw new Refusal(
      'it is a method that uses super, which has no meaning apart from the class or object where it was written',
      'For a method of a class, send `object.method.bind(object)`. In an object literal, write `base.method.call(this)`',
    );
  }
  // The scope analyser takes an `arguments` in a parameter's default for the outer one.
  if (node.type === 'Identifier' && !ancestors.some(({ type }) => /^Function(Expression|Declaration)$/.test(type)))
    throw new Refusal('it uses the `arguments` around it', 'Write `const args = [...arguments]` before it');
}

/**
 * Takes out what has run already in the sender, and whose results travel as values: the `extends` expression, static
 * blocks, public static fields and computed keys. Running them again would repeat their effects.
 */
function replaceWhatHasRun(tree: FunctionTree, uses: Uses): Edits {
  const { root, method } = tree;
  const edits: Edits = new Map();
  if (method?.computed) edits.set(method.key, '0');
  if (root.type !== 'ClassExpression') return edits;
  if (root.superClass) {
    edits.set(root.superClass, SUPER);
    uses.of(SUPER).isEager = true;
  }
  for (const member of root.body.body) {
    const isStaticField =
      member.type === 'PropertyDefinition' && member.static && member.key.type !== 'PrivateIdentifier';
    if (member.type === 'StaticBlock' || isStaticField) edits.set(member, ';');
  }
  computedKeysOf(root, tree).forEach(({ node, ...key }, i) => {
    edits.set(node, KEY + i);
    Object.assign(uses.of(KEY + i), { key, isEager: true });
  });
  return edits;
}

function edited(source: string, edits: Edits, { start }: FunctionTree): string {
  let text = source;
  for (const [node, replacement] of [...edits].sort(([a], [b]) => b.range![0] - a.range![0])) {
    const [from, to] = node.range!.map((offset) => offset - start);
    const blank = source.slice(from, to).replace(/[^\r\n\u2028\u2029]/g, ' ');
    const padding = blank.replace(new RegExp(`^ {0,${replacement.length}}`), '');
    text = text.slice(0, from) + replacement + padding + text.slice(to);
  }
  return text;
}

function analyse(source: string, tree: FunctionTree): FunctionText {
  const { root } = tree;
  const uses = new Uses(tree);
  const edits = replaceWhatHasRun(tree, uses);
  const accesses = new Map([...tree.outer.values()].flat().map((access) => [access.name, access]));
  const isClass = root.type === 'ClassExpression';
  const members = isClass ? root.body.body.filter((member) => member.type !== 'StaticBlock') : [];
  const keys = members.filter(({ computed }) => computed).map(({ key }) => key);
  const statics = members.filter((member) => member.type === 'PropertyDefinition' && member.static);

  walk(root, (node, ancestors) => {
    if (edits.has(node)) return false;
    const access = accesses.get(node);
    if (node.type === 'MetaProperty' && node.meta.name === 'import') {
      edits.set(node, META);
      uses.of(META).isEager = true;
    } else if (node.type === 'Identifier' && node.name !== 'arguments' && access) {
      const use = uses.add(access);
      use.isInKey ||= keys.some((key) => contains(key, node));
      use.isEager ||= use.isInKey || statics.some(({ value }) => contains(value, node));
    } else if (node.type !== 'Identifier' || access) {
      checkStandsAlone(node, ancestors, tree);
    }
  });
  // A direct eval can read any member.
  if (uses.byName.has('eval')) for (const { reads } of uses.byName.values()) reads.isWhole = true;

  const nameScope = tree.scopes.scopes.find((scope) => scope.block === root && scope.functionExpressionScope);
  const replacesItself = nameScope?.variables[0].references.some((reference) => reference.isWrite()) === true;
  if (replacesItself) edits.set(nameScope.variables[0].identifiers[0] as Node, '');
  return {
    source: edited(source, edits, tree),
    shape: tree.method ? 'method' : isClass ? 'class' : 'function',
    anchor: tree.anchor - tree.start,
    uses: uses.byName,
    isAccessor: returnedBy(root) !== undefined,
    hiddenStatic: isClass ? hiddenStaticOf(root, tree) : undefined,
    ownName: nameScope?.variables.find(({ references }) => references.length > 0)?.name,
    replacesItself,
  };
}

/** Throws a `Refusal` if the text would mean something else in a thread. */
export function readFunctionText(source: string): FunctionText {
  const known = cache.get(source);
  if (known) return known;
  const { tree, flaw } = parseFunction(source);
  if (flaw !== undefined) throw new Refusal(`its text does not stand alone in strict mode (${flaw})`, CALL_THE_METHOD);
  return cache.set(source, analyse(source, tree!), weightOf(source));
}
