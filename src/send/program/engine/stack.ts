/** The calls that led here, as V8 sees them, with no source map applied. */

export function callSites(): NodeJS.CallSite[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: unknown } = {};
  // `Reflect.set` does not throw under `--frozen-intrinsics`, where the stack stays a string.
  Reflect.set(Error, 'prepareStackTrace', (_: Error, sites: NodeJS.CallSite[]) => sites);
  Reflect.set(Error, 'stackTraceLimit', 64);
  try {
    Error.captureStackTrace(holder, callSites);
    return Array.isArray(holder.stack) ? (holder.stack as NodeJS.CallSite[]) : [];
  } finally {
    Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}

/** The top level of the module that is being loaded, if that is what runs now. */
export function loadingSite(): NodeJS.CallSite | undefined {
  const sites = callSites();
  const isNodes = (site: NodeJS.CallSite): boolean => (site.getFileName() ?? 'node:').startsWith('node:');
  const isTopOfModule = (site: NodeJS.CallSite): boolean =>
    !site.getFunctionName() && site.getEnclosingLineNumber() === 1 && site.getEnclosingColumnNumber() === 1;
  return sites.find((site) => !isNodes(site) && isTopOfModule(site));
}
