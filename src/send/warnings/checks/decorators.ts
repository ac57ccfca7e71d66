/** `TREADLE_SETUP` for a class that travels by value: what its decorators have noted in a module stays behind. */
import type { CallExpression, Node } from 'estree';
import {
  borrowFile,
  calleeName,
  HELPERS,
  lookInside,
  nodesIn,
  placeAfter,
  type ProgramFile,
  sourceOf,
  warn,
} from '../toolkit.js';

/** Whether the call has replaced a method, and so left its effect on the class, which travels. */
function hasWrapped(type: Function, { arguments: [, , key] }: CallExpression): boolean {
  if (key?.type !== 'Literal') return false;
  const holders = [type.prototype as object, type];
  const fields = holders.flatMap((holder) => Object.getOwnPropertyDescriptor(holder, String(key.value)) ?? []);
  const members = fields.flatMap((field): unknown[] => [field.value, field.get]);
  return members.some((member) => typeof member === 'function' && !sourceOf(type).includes(sourceOf(member)));
}

function usesImport(decorators: Node, file: ProgramFile): boolean {
  const isImported = (node: Node): boolean => {
    const link = file.uses.get(node)?.link;
    return link !== undefined && link.specifier !== 'tslib';
  };
  return nodesIn(decorators, isImported).length > 0;
}

export function checkDecorators(type: Function): void {
  const script = sourceOf(type).startsWith('class') ? lookInside(type).place?.script : undefined;
  if (!script?.path || script.isLarge || !/decorate/.test(script.source)) return;
  const file = borrowFile(script);
  const isOfType = (target: Node | undefined): boolean =>
    !!target && file!.text.slice(...target.range!).replace(/^_|\.prototype$/g, '') === type.name.replace(/^_/, '');
  const isDecoration = (node: Node): boolean =>
    node.type === 'CallExpression' && HELPERS.decorates.test(calleeName(node)) && isOfType(node.arguments[1]);
  const calls = file ? (nodesIn(file.root, isDecoration) as CallExpression[]) : [];
  const call = calls.find((each) => usesImport(each.arguments[0], file!) && !hasWrapped(type, each));
  if (!call) return;
  warn(
    'TREADLE_SETUP',
    placeAfter(script, file!.text.slice(0, call.range![0])),
    `The class \`${type.name}\` travels as its text, and its decorators do not run again in a thread, so what they ` +
      'have registered is missing there. Export the class from a file other than the entry file.',
  );
}
