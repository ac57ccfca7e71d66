/** Evaluates an expression in other threads. The inspector interrupts them, whatever they are doing. */
import type { Runtime, Session } from 'node:inspector';
import { STACK_WAIT_MS, STACK_WAIT_PER_THREAD_MS } from '../core/base/budgets.js';
import { threadIdInTitle } from '../core/internals/other-threads.js';
import type { EvaluateService } from '../thread/stack.js';
import { provide } from './server.js';

const MAIN_THREAD_ID = 0;

/**
 * Node.js attaches to every worker, and does not detach when the session ends. A worker whose inspector is open would
 * then wait at its exit for ever. The requests go in order, so no worker is announced after the answer to `disable`.
 */
function leave(session: Session, attached: ReadonlyMap<string, number>): Promise<void> {
  return new Promise((done) => {
    session.post('NodeWorker.disable', () => {
      for (const sessionId of attached.keys()) session.post('NodeWorker.detach', { sessionId }, () => {});
      session.disconnect();
      done();
    });
  });
}

async function evaluate(threadIds: number[], expression: string): Promise<unknown[]> {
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
    timer = setTimeout(done, STACK_WAIT_MS + threadIds.length * STACK_WAIT_PER_THREAD_MS);
    session.on('NodeWorker.attachedToWorker', ({ params: { sessionId, workerInfo } }) => {
      const id = threadIdInTitle(workerInfo.title);
      attached.set(sessionId, id);
      if (!threadIds.includes(id)) return;
      const message = JSON.stringify({ id, method: 'Runtime.evaluate', params });
      session.post('NodeWorker.sendMessageToWorker', { sessionId, message }, () => {});
    });
    session.on('NodeWorker.receivedMessageFromWorker', ({ params: { message } }) => {
      const { id, result } = JSON.parse(message) as { id?: number; result?: Runtime.EvaluateReturnType };
      if (id !== undefined) note(id, result);
    });
    session.on('NodeWorker.detachedFromWorker', ({ params: { sessionId } }) => {
      const id = attached.get(sessionId);
      attached.delete(sessionId);
      if (id !== undefined && !answers.has(id)) note(id, undefined);
    });
    // The workers that exist are announced before the answer to `enable`.
    const skipTheAbsent = (): void => {
      const present = new Set([MAIN_THREAD_ID, ...attached.values()]);
      for (const id of threadIds) if (!present.has(id)) note(id, undefined);
    };
    if (threadIds.some((id) => id !== MAIN_THREAD_ID))
      session.post('NodeWorker.enable', { waitForDebuggerOnStart: false }, skipTheAbsent);
    if (threadIds.includes(MAIN_THREAD_ID))
      session.post('Runtime.evaluate', params, (_, reply) => note(MAIN_THREAD_ID, reply as Runtime.EvaluateReturnType));
  });
  clearTimeout(timer);
  await leave(session, attached);
  return threadIds.map((id) => answers.get(id));
}

export function serveEvaluations(): void {
  provide<EvaluateService>({ evaluate });
}
