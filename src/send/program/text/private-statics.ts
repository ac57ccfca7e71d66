/** A static #private field cannot be read from outside, so a thread has only its initializer to go by. */
import type { ClassExpression, Node } from 'estree';
import { isWritten, keyOf } from './access.js';
import { nodesIn, type Tree } from './syntax.js';

/** Whether evaluating it again gives a value that is as good as the first, and that nothing can change. */
function isConstant(node: Node | null | undefined): boolean {
  if (!node || /^(Literal|Identifier|(Arrow)?FunctionExpression)$/.test(node.type)) return true;
  if (node.type === 'UnaryExpression') return isConstant(node.argument);
  if (node.type === 'BinaryExpression') return isConstant(node.left) && isConstant(node.right);
  return node.type === 'TemplateLiteral' && node.expressions.every(isConstant);
}

/** The first such field that may hold something else than its initializer would give again. */
export function hiddenStaticOf(root: ClassExpression, tree: Tree): string | undefined {
  const isAssigned = (name: string): boolean => {
    const isIt = (node: Node): boolean => node.type === 'MemberExpression' && keyOf(node) === `#${name}`;
    return nodesIn(root, isIt).some((node) => isWritten(node, tree));
  };
  for (const member of root.body.body) {
    if (member.type !== 'PropertyDefinition' || !member.static || member.key.type !== 'PrivateIdentifier') continue;
    if (!isConstant(member.value) || isAssigned(member.key.name)) return member.key.name;
  }
  return undefined;
}
