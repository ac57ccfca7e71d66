/** A change to what a function hands out of its module, as in `Config.get().load(values)`. */
import type { Node } from 'estree';
import {
  type Access,
  accessOf,
  type Binding,
  isDiscarded,
  isFunction,
  nodesIn,
  partsOf,
  partsOfBinding,
  type ProgramFile,
} from '../toolkit.js';
import type { ProgramGraph, Target } from './program-graph.js';

function codeOf({ owner, path }: Target): Node | undefined {
  if (typeof owner === 'string' || path.length > 1) return undefined;
  const code = path.length === 0 ? owner.value : partsOfBinding(owner)?.find(([name]) => name === path[0])?.[1];
  return isFunction(code) ? code : undefined;
}

/** The name that an expression such as `(Config.instance ??= new Config())` starts with. */
function firstName(node: Node): Node {
  if (node.type === 'AssignmentExpression' || node.type === 'LogicalExpression') return firstName(node.left);
  return node.type === 'MemberExpression' ? firstName(node.object as Node) : node;
}

/** The variable of its module that a function returns, or returns a member of. */
function handedOutBy(getter: Target): Binding | undefined {
  const code = codeOf(getter);
  if (!isFunction(code)) return undefined;
  const owner = getter.owner as Binding;
  const last = code.body.type === 'BlockStatement' ? code.body.body.at(-1) : undefined;
  const result = last?.type === 'ReturnStatement' ? last.argument : code.body;
  const name = result && firstName(result);
  const binding = name?.type === 'ThisExpression' ? owner : name && owner.file.uses.get(name);
  return binding && !binding.link ? binding : undefined;
}

/** Whether a method of that name, in any class or literal of the file, stores a value in its object. */
function stores(method: string, file: ProgramFile): boolean {
  const isStore = (node: Node): boolean => {
    if (node.type !== 'ThisExpression') return false;
    const { action, whole, path } = accessOf(node, file);
    if (action === 'call') return path.length > 1 && path.at(-1) === 'set';
    return action === 'merge' || (whole.type === 'AssignmentExpression' && whole.operator === '=');
  };
  const members = nodesIn(file.root, (node) => partsOf(node) !== undefined).flatMap((node) => partsOf(node)!);
  return members.some(([name, code]) => name === method && nodesIn(code, isStore).length > 0);
}

/** The call of a getter that the use is, or that gave its variable its value, and what is then done to the result. */
function throughCall(target: Target, access: Access, file: ProgramFile, graph: ProgramGraph): [Target?, Access?] {
  if (access.action === 'call' && codeOf(target)) return [target, accessOf(access.whole, file)];
  const { owner } = target;
  if (typeof owner === 'string' || owner.value?.type !== 'CallExpression') return [];
  const name = firstName(owner.value.callee as Node);
  const binding = owner.file.uses.get(name);
  return [binding && graph.targetOf(binding, accessOf(name, owner.file).path), access];
}

/** The variable that a use changes through a getter, and that change as a write. */
export function changeThroughGetter(
  target: Target,
  access: Access,
  file: ProgramFile,
  graph: ProgramGraph,
): { owner: Binding; access: Access } | undefined {
  const [getter, next] = throughCall(target, access, file, graph);
  if (!getter || !next || next.action === 'read') return undefined;
  const owner = handedOutBy(getter);
  if (!owner) return undefined;
  const isChange =
    next.action !== 'call' ||
    (next.path.length === 1 && isDiscarded(next.whole, file) && stores(next.path[0], owner.file));
  return isChange ? { owner, access: { ...next, action: 'write' } } : undefined;
}
