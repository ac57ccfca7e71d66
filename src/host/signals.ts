/**
 * Warns of a thread's listener for a signal, which Node.js never calls. To deliver the signal would take away its
 * default action: Ctrl-C would then not end a program, once a package had listened in a worker that is busy.
 */
import { program } from '../core/process/program.js';
import { warn } from '../core/process/warnings.js';
import { isPackageFile } from '../send/program/engine/packages.js';
import { frameOfCaller, loadingSite, placeOfCaller } from '../send/program/engine/place.js';

export function checkSignalListener(signal: NodeJS.Signals): void {
  const file = frameOfCaller()?.getFileName();
  // Packages listen in case they run on the main thread, and their users can do nothing about that.
  if (!file || isPackageFile(file)) return;
  // The main thread has loaded this module too, and its listener there does the job.
  if (loadingSite() && program().signals.includes(signal)) return;
  warn(
    'TREADLE_SIGNAL',
    placeOfCaller(),
    `this listener for ${signal} will never run, because Node.js gives signals to the main thread alone. Listen there, ` +
      'and pass the news on with an Event, cancel() or shutdownAsync().',
  );
}
