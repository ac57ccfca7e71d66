/** What a scope's owner tells the supervisor. */
import { client } from '../core/process/link.js';

export type ScopeService = {
  /**
   * Takes over a reference to the scope's state, and one to its owner's record.
   * @param ownersRequests The requests to stop the owner so far. Any later one cancels the scope.
   */
  openScope(scope: number, owner: number, ownersRequests: number, stopGrace: number, timeout: number): void;
  /** These come before the child can start, and take over a reference to the record, or to the pool and the task. */
  adoptThread(scope: number, record: number): void;
  adoptTask(scope: number, pool: number, task: number): void;
  closeScope(scope: number): void;
};

export const scopeService = client<ScopeService>();
