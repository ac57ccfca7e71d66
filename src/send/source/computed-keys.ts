/** The computed keys of a class were evaluated where it was written. Their results travel, and not their expressions. */
import type { ClassExpression, Literal, MethodDefinition, Node, PropertyDefinition } from 'estree';
import { walk } from './syntax.js';

export interface ComputedKey {
  readonly node: Node;
  readonly isStatic: boolean;
  /** A method's text, by which it is found. */
  readonly method?: string;
  /** For a field: the names of the fields whose keys are written out. */
  readonly otherFields?: string[];
}

/** Whether making an instance runs none of the program's code. */
function isInert({ superClass, body }: ClassExpression): boolean {
  let runsCode = Boolean(superClass);
  for (const member of body.body) {
    if (member.type === 'MethodDefinition') runsCode ||= member.kind === 'constructor';
    if (member.type !== 'PropertyDefinition' || member.static || !member.value) continue;
    walk(member.value, ({ type }) => {
      if (/FunctionExpression$/.test(type)) return false;
      runsCode ||= !/^(Literal|Identifier|Property|(Array|Object)Expression)$/.test(type);
    });
  }
  return !runsCode;
}

function isFixed(key: Node): boolean {
  if (key.type !== 'MemberExpression') return key.type === 'Literal';
  return key.object.type === 'Identifier' && key.object.name === 'Symbol' && !key.computed;
}

/** The keys whose results can be found: a method's on the class, and a field's on a new instance, if that is harmless. */
export function computedKeysOf(root: ClassExpression, textOf: (node: Node) => string): ComputedKey[] {
  const members = root.body.body.filter((m): m is MethodDefinition | PropertyDefinition => m.type !== 'StaticBlock');
  const fields = members.filter(
    (m) => m.type === 'PropertyDefinition' && !m.static && m.key.type !== 'PrivateIdentifier',
  );
  return members.flatMap((member): ComputedKey[] => {
    const { key: node, static: isStatic } = member;
    if (!member.computed || isFixed(node)) return [];
    if (member.type === 'MethodDefinition') {
      const method = textOf(member).replace(isStatic ? /^static(\s|\/\*[^]*?\*\/|\/\/.*)*/ : '', '');
      return [{ node, isStatic, method }];
    }
    // An instance lists numbers, strings and symbols apart, so several computed fields cannot be told from each other.
    const others = fields.filter((field) => field !== member);
    if (isStatic || others.some(({ computed }) => computed) || !isInert(root)) return [];
    const otherFields = others.map(({ key }) =>
      key.type === 'Identifier' ? key.name : String((key as Literal).value),
    );
    return [{ node, isStatic, otherFields }];
  });
}
