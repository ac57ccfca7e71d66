/** Live stacks. The supervisor interrupts other threads through the inspector, so it works when they spin or block. */
import { runInThisContext } from 'node:vm';
import { READ_STACK } from '../core/internals/call-sites.js';
import { client } from '../core/process/link.js';
import { program } from '../core/process/program.js';
import { ROOT_SLOT } from '../core/memory/memory.js';
import { mySlot, slotAt } from '../core/memory/thread-table.js';
import { requireInspector } from '../send/program/engine/inspector.js';

export type EvaluateService = {
  /** Evaluates an expression in each of these workers. One that does not answer in time gives `undefined`. */
  evaluate(threadIds: number[], expression: string): Promise<unknown[]>;
};

const evaluator = client<EvaluateService>();

const NO_WORKER = -1;

const isOwn = (frame: string): boolean => /treadle(-worker)?\.cjs:/.test(frame);
const isUsers = (frame: string): boolean => !isOwn(frame) && /:\d+:\d+\)?$/.test(frame) && !/[ (]node:/.test(frame);

/** Keeps the frames from the innermost of the user's to the outermost, and the call that the innermost has made. */
function tidy(stack: unknown): string {
  if (typeof stack !== 'string') return '(no answer: it is starting or ending, or inside a native call)';
  const frames = stack.split('\n').slice(3);
  const first = frames.findIndex(isUsers);
  if (first < 0) return '(idle: none of the program’s code is running)';
  return frames
    .slice(Math.max(0, first - 1), frames.findLastIndex(isUsers) + 1)
    .filter((frame, i) => i === 0 || !isOwn(frame))
    .map((frame) => frame.trim().replace(/ \(.*treadle\.cjs:.*/, ' (treadle)'))
    .join('\n');
}

export function evaluateIn(slots: number[], expression: string): unknown[] {
  const threadIdOf = (slot: number): number =>
    slot === ROOT_SLOT ? program().rootThreadId : slotAt(slot).threadId || NO_WORKER;
  return slots.length === 0 ? [] : evaluator.call('evaluate', [slots.map(threadIdOf), expression]);
}

export function stacksOf(slots: number[], feature: string): string[] {
  requireInspector(feature);
  const others = evaluateIn(
    slots.filter((slot) => slot !== mySlot),
    READ_STACK,
  ).reverse();
  return slots.map((slot) => tidy(slot === mySlot ? runInThisContext(READ_STACK) : others.pop()));
}
