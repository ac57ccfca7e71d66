/** The computed keys of a class were evaluated where it was written. Their results travel, and not their expressions. */
import type { ClassExpression, MethodDefinition, Node, PropertyDefinition } from 'estree';
import { nameOf, textOf, type Tree, walk } from './syntax.js';

export interface ComputedKey {
  readonly node: Node;
  readonly isStatic: boolean;
  /** A method's text, by which it is found. */
  readonly method?: string;
  /** For a field: the names of the fields whose keys are written out. */
  readonly otherFields?: string[];
}

const HARMLESS = /^(Literal|Identifier|Property|Template\w+|(Array|Object|Unary|Logical)Expression)$/;

function runsCode(expression: Node): boolean {
  let found = false;
  walk(expression, (node) => {
    if (/FunctionExpression$/.test(node.type)) return false;
    const isCollection =
      node.type === 'NewExpression' && node.arguments.length === 0 && /^(Map|Set)$/.test(nameOf(node.callee));
    found ||= !isCollection && !HARMLESS.test(node.type);
  });
  return found;
}

/** The field that a statement such as `this.size = size` sets, if it does no more. */
function fieldSetBy(statement: Node): string | undefined {
  const set = statement.type === 'ExpressionStatement' ? statement.expression : undefined;
  if (set?.type !== 'AssignmentExpression' || set.operator !== '=' || runsCode(set.right)) return undefined;
  const { left } = set;
  const isField = left.type === 'MemberExpression' && left.object.type === 'ThisExpression' && !left.computed;
  return isField ? nameOf(left.property) : undefined;
}

/** The fields that the constructor sets, if making an instance runs none of the program's code. */
function fieldsIfInert({ superClass, body }: ClassExpression): string[] | undefined {
  if (superClass) return undefined;
  let fields: (string | undefined)[] = [];
  for (const member of body.body) {
    if (member.type === 'StaticBlock' || member.static) continue;
    if (member.type === 'PropertyDefinition' && member.value && runsCode(member.value)) return undefined;
    if (member.type !== 'MethodDefinition' || member.kind !== 'constructor') continue;
    const { params, body: block } = member.value;
    if (
      params.some((param) => (param.type === 'AssignmentPattern' ? [param.left, param.right] : [param]).some(runsCode))
    )
      return undefined;
    fields = block.body.map(fieldSetBy);
  }
  const hasAccessor = body.body.some(
    (m) => m.type === 'MethodDefinition' && /^[gs]et$/.test(m.kind) && (m.computed || fields.includes(nameOf(m.key))),
  );
  return fields.includes(undefined) || (fields.length > 0 && hasAccessor) ? undefined : (fields as string[]);
}

function isFixed(key: Node): boolean {
  if (key.type !== 'MemberExpression') return key.type === 'Literal';
  return key.object.type === 'Identifier' && key.object.name === 'Symbol' && !key.computed;
}

/** The keys whose results can be found: a method's on the class, and a field's on a new instance, if that is harmless. */
export function computedKeysOf(root: ClassExpression, tree: Tree): ComputedKey[] {
  const members = root.body.body.filter((m): m is MethodDefinition | PropertyDefinition => m.type !== 'StaticBlock');
  const fields = members.filter(
    (m) => m.type === 'PropertyDefinition' && !m.static && m.key.type !== 'PrivateIdentifier',
  );
  return members.flatMap((member): ComputedKey[] => {
    const { key: node, static: isStatic } = member;
    if (!member.computed || isFixed(node)) return [];
    if (member.type === 'MethodDefinition') {
      const method = textOf(member, tree).replace(isStatic ? /^static(\s|\/\*[^]*?\*\/|\/\/.*)*/ : '', '');
      return [{ node, isStatic, method }];
    }
    const set = isStatic ? undefined : fieldsIfInert(root);
    if (!set || fields.some(({ computed, key }) => computed && isFixed(key))) return [];
    const written = fields.filter(({ computed }) => !computed).map(({ key }) => nameOf(key));
    return [{ node, isStatic, otherFields: [...written, ...set] }];
  });
}
