/** Evaluates an expression in other threads. The inspector interrupts them, whatever they are doing. */
import type { Runtime } from 'node:inspector';
import { STACK_WAIT_MS } from '../core/base/budgets.js';
import type { ProbeService } from '../thread/stack.js';
import { provide } from './server.js';

async function probe(threadIds: number[], expression: string): Promise<unknown[]> {
  const session = new (process.getBuiltinModule('node:inspector').Session)();
  // Only the main thread's session can reach other workers.
  session.connectToMainThread();
  const params = { expression, returnByValue: true, silent: true };
  const answers = new Map<number, unknown>();
  const attached = new Map<string, number>();
  let timer: NodeJS.Timeout | undefined;
  await new Promise<void>((done) => {
    const note = (threadId: number, reply: Runtime.EvaluateReturnType | undefined): void => {
      answers.set(threadId, reply?.result.value);
      if (threadIds.every((id) => answers.has(id))) done();
    };
    timer = setTimeout(done, STACK_WAIT_MS + threadIds.length * 5);
    session.on('NodeWorker.attachedToWorker', ({ params: { sessionId, workerInfo } }) => {
      const id = Number(/^\[worker (\d+)\]/.exec(workerInfo.title)?.[1]);
      if (!threadIds.includes(id)) return;
      attached.set(sessionId, id);
      const message = JSON.stringify({ id, method: 'Runtime.evaluate', params });
      session.post('NodeWorker.sendMessageToWorker', { sessionId, message }, () => {});
    });
    session.on('NodeWorker.receivedMessageFromWorker', ({ params: { message } }) => {
      const { id, result } = JSON.parse(message) as { id?: number; result?: Runtime.EvaluateReturnType };
      if (id !== undefined) note(id, result);
    });
    session.on('NodeWorker.detachedFromWorker', ({ params: { sessionId } }) => {
      const id = attached.get(sessionId);
      if (id !== undefined && !answers.has(id)) note(id, undefined);
    });
    // The workers that exist are announced before the answer to `enable`.
    const skipTheAbsent = (): void => {
      const present = new Set([0, ...attached.values()]);
      for (const id of threadIds) if (!present.has(id)) note(id, undefined);
    };
    if (threadIds.some((id) => id !== 0))
      session.post('NodeWorker.enable', { waitForDebuggerOnStart: false }, skipTheAbsent);
    if (threadIds.includes(0))
      session.post('Runtime.evaluate', params, (_, reply) => note(0, reply as Runtime.EvaluateReturnType));
  });
  clearTimeout(timer);
  session.disconnect();
  return threadIds.map((id) => answers.get(id));
}

export function offerProbes(): void {
  provide<ProbeService>({ probe });
}
