/** A parsed file: its outline, with what gives each top-level name its value, and where each is used. */
import type { Expression, Node, Program, Super } from 'estree';
import type { Script } from '../engine/script.js';
import { HELPERS, withoutWrapper } from '../toolchains.js';
import { accessOf, calleeName, keyOf } from './access.js';
import type { Declaration, Link, Outline } from './outline.js';
import { analyseScopes, nameOf, parentsIn, parse, textOf, type Tree, walk } from './syntax.js';

export interface Binding extends Declaration {
  readonly file: ProgramFile;
  /** What gives it its first value. */
  readonly value?: Node | undefined;
  /** The class of which the value is an instance, if the file has all of it. */
  type?: Node;
}

/** The argument of a call that gives it back as it is. */
function unwrap(value: Node | undefined): Node | undefined {
  if (value?.type !== 'CallExpression') return value;
  const name = calleeName(value);
  return HELPERS.namesFunction.test(name) || /^(freeze|seal)$/.test(name) ? unwrap(value.arguments[0]) : value;
}

/** What an expression takes from another module, by `require` or `import()`. */
export function linkOf(node: Node | Super | null | undefined): Link | undefined {
  if (node?.type === 'AwaitExpression') return linkOf(node.argument);
  if (node?.type === 'ImportExpression')
    return node.source.type === 'Literal' ? { specifier: nameOf(node.source), path: [] } : undefined;
  if (node?.type === 'MemberExpression') {
    const link = linkOf(node.object);
    return link && { ...link, path: [...link.path, keyOf(node)] };
  }
  if (node?.type !== 'CallExpression') return undefined;
  const name = calleeName(node);
  const [first] = node.arguments;
  if (HELPERS.wrapsRequire.test(name)) return linkOf(first);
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
    return [[isField ? 'constructor' : nameOf(member.key), code]];
  });
}

/** The members of the variable's value, where the source shows them. */
export function partsOfBinding({ type, value }: Binding): ReturnType<typeof partsOf> {
  return partsOf(type ?? value);
}

export class ProgramFile implements Tree, Outline<Binding> {
  readonly script: Script;
  readonly root: Program;
  readonly text: string;
  readonly scopes: Tree['scopes'];
  readonly parents: Tree['parents'];
  readonly variables = new Map<string, Binding>();
  readonly exports = new Map<string, Binding>();
  readonly stars: string[] = [];
  readonly specifiers: string[] = [];
  /** What each use of a top-level name stands for. */
  readonly uses = new Map<Node, Binding>();

  /** Throws if the text cannot be parsed. */
  constructor(script: Script) {
    this.script = script;
    this.text = withoutWrapper(script.source);
    const sourceType = script.isModule ? 'module' : 'script';
    this.root = parse(this.text, { sourceType, allowReturnOutsideFunction: true, allowHashBang: true });
    this.scopes = analyseScopes(this.root, script.isModule ? 'module' : 'commonjs');
    this.parents = parentsIn(this.root);
    for (const { name, defs, references } of this.scopes.acquire(this.root, true)!.variables) {
      if (defs.length === 0) continue;
      const binding = { file: this, name, ...this.#originOf(defs[0].name as Node) };
      this.variables.set(name, binding);
      // Inside a class, its name is a variable of its own.
      const inner =
        defs[0].type === 'ClassName' ? this.scopes.acquire(defs[0].node as Node)!.set.get(name)!.references : [];
      for (const use of [...references, ...inner]) if (!use.init) this.uses.set(use.identifier as Node, binding);
    }
    for (const statement of this.root.body) this.#noteExports(statement);
    walk(this.root, (node) => this.#noteUnnamed(node));
    for (const binding of [...this.variables.values(), ...this.exports.values()]) {
      const type = binding.value?.type === 'NewExpression' && this.uses.get(binding.value.callee as Node)?.value;
      if (type && 'superClass' in type && !type.superClass) binding.type = type;
    }
  }

  #originOf(name: Node): Pick<Binding, 'value' | 'link' | 'isImport'> {
    const node = this.parents.get(name)!;
    const outer = this.parents.get(node)!;
    if (outer.type === 'ImportDeclaration') {
      const isWhole = node.type === 'ImportNamespaceSpecifier';
      const path = isWhole ? [] : [node.type === 'ImportSpecifier' ? nameOf(node.imported) : 'default'];
      return { link: { specifier: nameOf(outer.source), path }, isImport: true };
    }
    if (node.type === 'VariableDeclarator') return { link: linkOf(node.init), value: unwrap(node.init ?? undefined) };
    if (node.type !== 'Property') return { value: /Declaration$/.test(node.type) ? node : undefined };
    const whole = linkOf((this.parents.get(outer) as { init?: Expression }).init);
    return { link: whole && { ...whole, path: [...whole.path, nameOf(node.key)] } };
  }

  #export(name: string, value: Node): void {
    const local = value.type === 'Identifier' ? value : /Declaration$/.test(value.type) && (value as { id?: Node }).id;
    const binding = local && this.variables.get(nameOf(local));
    this.exports.set(name, binding || { file: this, name, value: unwrap(value), link: linkOf(value) });
  }

  #noteExports(node: Node): void {
    if ('source' in node && node.source) this.specifiers.push(nameOf(node.source));
    if (node.type === 'ExportAllDeclaration' && !node.exported) this.stars.push(nameOf(node.source));
    else if (node.type === 'ExportDefaultDeclaration') this.#export('default', node.declaration as Node);
    else if (node.type === 'ExportNamedDeclaration') {
      // A function declares its parameters too.
      for (const { name, scope } of node.declaration ? this.scopes.getDeclaredVariables(node.declaration) : [])
        if (scope.block === this.root) this.exports.set(name, this.variables.get(name)!);
      for (const { local, exported } of node.specifiers) {
        const link = node.source && { specifier: nameOf(node.source), path: [nameOf(local)] };
        if (link) this.exports.set(nameOf(exported), { file: this, name: nameOf(exported), link, isImport: true });
        else this.#export(nameOf(exported), local);
      }
    } else if (node.type === 'ExpressionStatement' && !this.script.isModule) this.#noteCommonExports(node.expression);
  }

  #noteCommonExports(node: Node): void {
    if (node.type === 'CallExpression' && HELPERS.listsExports.test(calleeName(node))) {
      for (const [name, getter] of partsOf(node.arguments[1]) ?? [])
        this.#export(name, (getter as { body: Node }).body);
    }
    if (node.type !== 'AssignmentExpression' || node.right.type === 'UnaryExpression') return;
    const target = /^(?:module\.)?exports(?:\.([\w$]+))?$/.exec(textOf(node.left, this));
    if (!target) return;
    const members = !target[1] && node.right.type === 'ObjectExpression' ? partsOf(node.right)! : undefined;
    for (const [name, value] of members ?? [[target[1] ?? 'default', node.right]]) this.#export(name, value);
  }

  /** The uses that have no variable: `exports.name`, and a `require()` or `import()` in the midst of code. */
  #noteUnnamed(node: Node): void {
    const parent = this.parents.get(node);
    if (node.type === 'MemberExpression' && /^(module\.)?exports$/.test(textOf(node.object, this))) {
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
