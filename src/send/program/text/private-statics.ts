/** A static #private field cannot be read from outside, so a thread has only its initializer to go by. */
import type { ClassExpression, Node } from 'estree';
import { isWritten, walk } from './syntax.js';

/** Whether evaluating it again gives a value that is as good as the first, and that nothing can change. */
function isConstant(node: Node | null | undefined): boolean {
  if (!node || /^(Literal|Identifier|(Arrow)?FunctionExpression)$/.test(node.type)) return true;
  if (node.type === 'UnaryExpression') return isConstant(node.argument);
  if (node.type === 'BinaryExpression') return isConstant(node.left) && isConstant(node.right);
  return node.type === 'TemplateLiteral' && node.expressions.every(isConstant);
}

/** The first such field that may hold something else than its initializer would give again. */
export function hiddenStaticOf({ body: { body: members } }: ClassExpression): string | undefined {
  const assigned = new Set<string>();
  for (const member of members) {
    walk(member, (node, ancestors) => {
      if (node.type !== 'MemberExpression' || node.property.type !== 'PrivateIdentifier') return;
      if (isWritten(node, ancestors.at(-1)!)) assigned.add(node.property.name);
    });
  }
  for (const member of members) {
    if (member.type !== 'PropertyDefinition' || !member.static || member.key.type !== 'PrivateIdentifier') continue;
    if (assigned.has(member.key.name) || !isConstant(member.value)) return member.key.name;
  }
  return undefined;
}
