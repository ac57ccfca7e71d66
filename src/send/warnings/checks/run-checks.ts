/** Gives each function of a call to the checks that concern it. */
import { boot, isWanted, planFor, referenceAt, sourceOf } from '../toolkit.js';
import type { SentCall } from '../load.js';
import { type Call, Callee, isObject } from './callee.js';
import { checkDecorators } from './decorators.js';
import { checkWrites, MAY_WRITE } from './lost-write.js';
import { checkModules } from './module-checks.js';
import { repeatPlugIns } from './plug-ins.js';
import { packageOf } from './program-graph.js';
import { checkLoops, MAY_LOOP } from './stale-loop.js';

function checkFunction(fn: Function, call: Call): void {
  const source = sourceOf(fn);
  const mayWrite = call.args?.some(isObject) && MAY_WRITE.test(source);
  const mayLoop = !call.isSetUp && (MAY_LOOP.test(source) || /\.[\w$]+\(/.test(source));
  const callee = mayWrite || mayLoop ? Callee.of(fn, call) : undefined;
  if (callee && mayLoop) checkLoops(callee);
  if (callee && mayWrite) checkWrites(callee);
}

export function checkCalled({ fn: root, args, isSetUp }: SentCall): void {
  const plan = planFor(root);
  const [fn, self, leading] = plan.how === 'bound' ? plan.parts : [root, undefined, []];
  checkFunction(fn, {
    isImported: planFor(fn).how !== 'value',
    isSetUp,
    // Bound arguments are read-only copies, so a write to one is an error already.
    args: [...leading.map(() => undefined), ...args],
    self: isObject(self) ? { kind: 'captured', value: self } : undefined,
  });
}

export function checkSent(
  call: SentCall,
  sent: Map<number, Function | undefined>,
  checked: ReadonlySet<number>,
): boolean {
  const { fn: root, isSetUp } = call;
  const byValue: Function[] = [];
  const imported: Function[] = [];
  const references = [];
  const plan = planFor(root);
  const called = plan.how === 'bound' ? plan.parts[0] : root;
  for (const [address, fn] of sent) {
    const isImported = !fn || planFor(fn).how !== 'value';
    const reference = isImported ? referenceAt(address) : undefined;
    if (reference && (reference.module === undefined || reference.module.startsWith('node:'))) continue;
    if (reference) references.push(reference);
    else byValue.push(fn!);
    if (!fn || (reference && packageOf(reference.module!))) continue;
    // The stub that `imported()` makes shows nothing of its module.
    if (reference?.expects) imported.push(fn);
    if (fn === called) checkCalled(call);
    else if (!isSetUp && !checked.has(address)) checkFunction(fn, { isImported });
  }
  if (!boot && !isSetUp) for (const fn of byValue) checkDecorators(fn);
  const loaders = byValue.map(sourceOf).filter((source) => /\b(import|require)\(/.test(source));
  const usesModules = references.length > 0 || loaders.length > 0;
  if (!boot && usesModules) repeatPlugIns(references, loaders);
  // Only the first thread has run the entry file.
  const needsModules = !boot && usesModules && (isWanted('TREADLE_SETUP') || isWanted('TREADLE_MODULE_STATE'));
  return (
    needsModules && checkModules({ references, byValue, imported, isSetUp, actor: call.isActor ? root : undefined })
  );
}
