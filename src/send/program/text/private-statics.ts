/** A static #private field cannot be read from outside, so a thread has only its initializer to go by. */
import type { ClassExpression, Node } from 'estree';
import { isByOperator, isWritten, keyOf } from './access.js';
import { nodesIn, type Tree } from './syntax.js';

/** Whether evaluating it again gives a value that is as good as the first, and that nothing can change. */
function isConstant(node: Node | null | undefined): boolean {
  if (!node || /^(Literal|Identifier|(Arrow)?FunctionExpression)$/.test(node.type)) return true;
  if (node.type === 'UnaryExpression') return isConstant(node.argument);
  if (node.type === 'BinaryExpression') return isConstant(node.left) && isConstant(node.right);
  return node.type === 'TemplateLiteral' && node.expressions.every(isConstant);
}

/** Such a field that may hold something else than its initializer would give again. */
export interface HiddenStatic {
  readonly name: string;
  /** Only a pattern or a loop assigns it. */
  readonly isOnlyTarget: boolean;
}

export function hiddenStaticOf(root: ClassExpression, tree: Tree): HiddenStatic | undefined {
  let target: HiddenStatic | undefined;
  for (const member of root.body.body) {
    if (member.type !== 'PropertyDefinition' || !member.static || member.key.type !== 'PrivateIdentifier') continue;
    const { name } = member.key;
    const isWrite = (node: Node): boolean =>
      node.type === 'MemberExpression' && keyOf(node) === `#${name}` && isWritten(node, tree);
    const writes = nodesIn(root, isWrite).map((node) => tree.parents.get(node)!);
    if (!isConstant(member.value) || writes.some(isByOperator)) return { name, isOnlyTarget: false };
    if (writes.length > 0) target ??= { name, isOnlyTarget: true };
  }
  return target;
}
