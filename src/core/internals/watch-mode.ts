/** How `node --watch` learns which files a program has loaded: its loaders tell `process.send`, which workers lack. */

/** Whether Node.js has started this process in order to watch its files. A child process inherits only the variable. */
export function isWatched(): boolean {
  return Boolean(process.env.WATCH_REPORT_DEPENDENCIES) && process.send !== undefined;
}

/** Has a worker's loaders report to `listener`. The main thread can give each report to its `process.send`. */
export function hearLoadedFiles(listener: (report: object) => void): void {
  // A pool's own `env` may lack it.
  process.env.WATCH_REPORT_DEPENDENCIES ??= '1';
  process.send = (message: unknown): boolean => {
    const isReport = Object.keys(Object(message) as object).some((key) => key.startsWith('watch:'));
    if (isReport) listener(message as object);
    return true;
  };
}
