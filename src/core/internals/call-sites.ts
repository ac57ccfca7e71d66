/** The running stack as V8's call sites, which it gives only to `Error.prepareStackTrace`. */

/**
 * The innermost `limit` frames, from the caller of `below` outwards. The two members of `Error` are put back before it
 * returns. Undefined where they cannot be set, as under `--frozen-intrinsics`.
 */
export function callSites(limit: number, below: Function = callSites): NodeJS.CallSite[] | undefined {
  const { prepareStackTrace, stackTraceLimit } = Error;
  Reflect.set(Error, 'prepareStackTrace', (_: unknown, sites: NodeJS.CallSite[]) => sites);
  Reflect.set(Error, 'stackTraceLimit', limit);
  try {
    const holder: { stack?: unknown } = {};
    Error.captureStackTrace(holder, below);
    return Array.isArray(holder.stack) ? (holder.stack as NodeJS.CallSite[]) : undefined;
  } finally {
    Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}

/** An expression that gives the stack of the thread that evaluates it, as text, with up to 100 frames. */
export const READ_STACK = `(() => {
  const limit = Error.stackTraceLimit;
  try { Error.stackTraceLimit = 100; return String(new Error().stack); } finally { Error.stackTraceLimit = limit; }
})()`;
