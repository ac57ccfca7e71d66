/** A file of the program as a set of top-level names: where each comes from, and where each is used. */
import type { Expression, Identifier, Node, Program, Super } from 'estree';
import { accessOf, calleeName, keyOf } from '../program/text/access.js';
import { parentsIn, type Tree } from '../program/text/function-tree.js';
import type { Script } from '../program/engine/inspector.js';
import { analyseScopes, parse, walk } from '../program/text/syntax.js';

/** Something that another module exports. */
export interface Link {
  readonly specifier: string;
  readonly path: readonly string[];
}

/** A top-level variable, or an export that has no name in its file. */
export interface Binding {
  readonly file: ProgramFile;
  readonly name: string;
  /** What gives it its first value. */
  readonly value?: Node | undefined;
  readonly link?: Link | undefined;
  /** The class of which the value is an instance, if the file has all of it. */
  type?: Node;
}

const INTEROP = /^(__toESM|__importDefault|__importStar|_interopRequire(Default|Wildcard))$/;

/** tsx puts the code of a CommonJS file inside a function. */
const WRAPPER = /^(__filename=".*";)\(\(\)=>\{(\n[^]*\n)\}\)\(\)/;

/** What a call such as esbuild's `__name(fn, 'name')` gives back as it is. */
function unwrap(value: Node | undefined): Node | undefined {
  const isWrapped = value?.type === 'CallExpression' && /^(__name|freeze|seal)$/.test(calleeName(value));
  return isWrapped ? unwrap(value.arguments[0]) : value;
}

const nameOf = (node: Node): string => (node.type === 'Literal' ? String(node.value) : (node as Identifier).name);

export function linkOf(node: Node | Super | null | undefined): Link | undefined {
  if (node?.type === 'AwaitExpression') return linkOf(node.argument);
  if (node?.type === 'ImportExpression')
    return node.source.type === 'Literal' ? { specifier: nameOf(node.source), path: [] } : undefined;
  if (node?.type === 'MemberExpression') {
    const link = linkOf(node.object);
    return link && { ...link, path: [...link.path, keyOf(node)] };
  }
  if (node?.type !== 'CallExpression') return undefined;
  const [name, [first]] = [calleeName(node), node.arguments];
  if (INTEROP.test(name)) return linkOf(first);
  return name === 'require' && first?.type === 'Literal' ? { specifier: nameOf(first), path: [] } : undefined;
}

/** The members of a class or of an object literal, by name. What runs on `new` is the constructor. */
export function partsOf(value: Node | undefined): [name: string, code: Node][] | undefined {
  const members =
    value?.type === 'ObjectExpression' ? value.properties : value && 'superClass' in value && value.body.body;
  if (!members) return undefined;
  return members.flatMap((member): [string, Node][] => {
    if (!('key' in member) || !member.value) return [];
    const code = unwrap(member.value as Node) ?? (member.value as Node);
    const isField = member.type === 'PropertyDefinition' && !member.static && !('params' in code);
    const name = member.key.type === 'PrivateIdentifier' ? `#${member.key.name}` : nameOf(member.key);
    return [[isField ? 'constructor' : name, code]];
  });
}

/** The members of the variable's value, where the source shows them. */
export function membersOf({ type, value }: Binding): ReturnType<typeof partsOf> {
  return partsOf(type ?? value);
}

export class ProgramFile implements Tree {
  readonly script: Script;
  readonly root: Program;
  readonly text: string;
  readonly scopes: Tree['scopes'];
  readonly parents: Tree['parents'];
  /** What each use of a top-level name stands for. */
  readonly uses = new Map<Node, Binding>();
  /** A CommonJS file's `module.exports` is its `default`. */
  readonly exports = new Map<string, Binding>();
  /** The specifiers of `export *`. */
  readonly stars: string[] = [];
  readonly #bindings = new Map<string, Binding>();

  /** Throws if the text cannot be parsed. */
  constructor(script: Script) {
    this.script = script;
    this.text = script.source.replace(WRAPPER, '$1      $2    ');
    const sourceType = script.isModule ? 'module' : 'script';
    this.root = parse(this.text, { sourceType, allowReturnOutsideFunction: true, allowHashBang: true });
    this.scopes = analyseScopes(this.root, script.isModule ? 'module' : 'commonjs');
    this.parents = parentsIn(this.root);
    for (const { name, defs, references } of this.scopes.acquire(this.root, true)!.variables) {
      if (defs.length === 0) continue;
      const binding = { file: this, name, ...this.#originOf(defs[0].name as Node) };
      this.#bindings.set(name, binding);
      // Inside a class, its name is a variable of its own.
      const inner =
        defs[0].type === 'ClassName' ? this.scopes.acquire(defs[0].node as Node)!.set.get(name)!.references : [];
      for (const use of [...references, ...inner]) if (!use.init) this.uses.set(use.identifier as Node, binding);
    }
    for (const statement of this.root.body) this.#noteExports(statement);
    walk(this.root, (node) => this.#noteUnnamed(node));
    for (const binding of [...this.#bindings.values(), ...this.exports.values()]) {
      const type = binding.value?.type === 'NewExpression' && this.uses.get(binding.value.callee as Node)?.value;
      if (type && 'superClass' in type && !type.superClass) binding.type = type;
    }
  }

  #originOf(name: Node): Pick<Binding, 'value' | 'link'> {
    const node = this.parents.get(name)!;
    const outer = this.parents.get(node)!;
    if (outer.type === 'ImportDeclaration') {
      const isWhole = node.type === 'ImportNamespaceSpecifier';
      const path = isWhole ? [] : [node.type === 'ImportSpecifier' ? nameOf(node.imported) : 'default'];
      return { link: { specifier: nameOf(outer.source), path } };
    }
    if (node.type === 'VariableDeclarator') return { link: linkOf(node.init), value: unwrap(node.init ?? undefined) };
    if (node.type !== 'Property') return { value: /Declaration$/.test(node.type) ? node : undefined };
    const whole = linkOf((this.parents.get(outer) as { init?: Expression }).init);
    return { link: whole && { ...whole, path: [...whole.path, nameOf(node.key)] } };
  }

  #export(name: string, value: Node): void {
    const local = value.type === 'Identifier' ? value : /Declaration$/.test(value.type) && (value as { id?: Node }).id;
    const binding = local && this.#bindings.get(nameOf(local));
    this.exports.set(name, binding || { file: this, name, value: unwrap(value), link: linkOf(value) });
  }

  #noteExports(node: Node): void {
    if (node.type === 'ExportAllDeclaration' && !node.exported) this.stars.push(nameOf(node.source));
    else if (node.type === 'ExportDefaultDeclaration') this.#export('default', node.declaration as Node);
    else if (node.type === 'ExportNamedDeclaration') {
      for (const { name } of node.declaration ? this.scopes.getDeclaredVariables(node.declaration) : [])
        if (this.#bindings.get(name) && !this.exports.has(name) && this.#isDeclaredIn(name, node))
          this.exports.set(name, this.#bindings.get(name)!);
      for (const { local, exported } of node.specifiers) {
        const link = node.source && { specifier: nameOf(node.source), path: [nameOf(local)] };
        if (link) this.exports.set(nameOf(exported), { file: this, name: nameOf(exported), link });
        else this.#export(nameOf(exported), local);
      }
    } else if (node.type === 'ExpressionStatement' && !this.script.isModule) this.#noteCommonExports(node.expression);
  }

  /** A function declares its parameters too. */
  #isDeclaredIn(name: string, { range }: Node): boolean {
    const [start] = this.scopes.acquire(this.root, true)!.set.get(name)!.identifiers[0].range!;
    return range![0] <= start && start < range![1];
  }

  #noteCommonExports(node: Node): void {
    // esbuild lists the exports of a module that it has turned into CommonJS as getters.
    if (node.type === 'CallExpression' && calleeName(node) === '__export') {
      for (const [name, getter] of partsOf(node.arguments[1]) ?? [])
        this.#export(name, (getter as { body: Node }).body);
    }
    if (node.type !== 'AssignmentExpression' || node.right.type === 'UnaryExpression') return;
    const target = /^(?:module\.)?exports(?:\.([\w$]+))?$/.exec(this.text.slice(...node.left.range!));
    if (!target) return;
    const members = !target[1] && node.right.type === 'ObjectExpression' ? partsOf(node.right)! : undefined;
    for (const [name, value] of members ?? [[target[1] ?? 'default', node.right]]) this.#export(name, value);
  }

  /** The uses that have no variable: `exports.name`, and a `require()` or `import()` in the midst of code. */
  #noteUnnamed(node: Node): void {
    const parent = this.parents.get(node);
    if (node.type === 'MemberExpression' && /^(module\.)?exports$/.test(this.text.slice(...node.object.range!))) {
      const binding = this.script.isModule ? undefined : this.exports.get(keyOf(node));
      const { action, path, whole } = accessOf(node, this);
      const isDefinition =
        action === 'write' && !path.length && this.parents.get(this.parents.get(whole)!) === this.root;
      if (binding && !isDefinition) this.uses.set(node, binding);
    } else if (/^(Call|Import)Expression$/.test(node.type) && parent) {
      const link = linkOf(node);
      if (link) this.uses.set(node, { file: this, name: link.specifier, link });
    }
  }
}
