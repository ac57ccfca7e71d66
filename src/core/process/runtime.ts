/** Whether this process can have threads at all. Where it cannot, a first use says so, instead of hanging. */
import { ThreadError } from '../base/errors.js';

export const isBun: boolean = process.versions.bun !== undefined;
export const isNode: boolean = !isBun && process.versions.deno === undefined;

function obstacle(): string | undefined {
  const { bun, deno } = process.versions;
  if (deno !== undefined) {
    return 'Deno does not tell a worker when its event loop is empty, so none could end. Run the program with Node.js or Bun';
  }
  if (bun !== undefined && /^(0|1\.[0-3])\./.test(bun)) {
    return `Bun ${bun} cannot end a worker that is waiting. Use Bun 1.4 or later, or Node.js`;
  }
  if (process.permission && !process.permission.has('worker')) {
    return 'the permission model forbids workers. Run Node.js with --allow-worker';
  }
  return undefined;
}

export function checkCanStartThreads(): void {
  const reason = obstacle();
  if (reason !== undefined) throw new ThreadError(`treadle cannot start threads: ${reason}`);
}
