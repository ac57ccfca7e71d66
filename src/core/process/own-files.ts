/** The library's own files and dependencies: on disk if it is installed, and in strings if it was bundled. */
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { Worker, type WorkerOptions } from 'node:worker_threads';
import { ThreadError } from '../base/errors.js';
import { startIfItFits } from '../memory/address-space.js';
import { embeddedPath, runText, type Texts } from './from-text.js';
import { checkCanStartThreads } from './runtime.js';
import { shortageBehind } from './shortage.js';

declare const treadleTexts: Texts | undefined;

const WORKER = 'treadle-worker.cjs';

const texts = typeof treadleTexts === 'object' ? treadleTexts : undefined;
const dependencies = new Map<string, unknown>();

/** Whether the library was bundled into the program. None of its files then exists. */
export const isEmbedded: boolean = texts !== undefined;

const ownPath = (name: string): string => join(dirname(__filename), name);

/** Loads a package from disk, or else its embedded copy: Node.js takes one that it once could not open for missing. */
function requireInstalled(name: string): unknown {
  try {
    return createRequire(__filename)(name);
  } catch (cause) {
    try {
      const path = ownPath('texts.cjs');
      const copies = runText(readFileSync(path, 'utf8'), path, undefined) as Texts;
      return runText(copies[name], embeddedPath(name), undefined);
    } catch (error) {
      const shortage = shortageBehind(error);
      throw shortage ? new ThreadError(`treadle cannot load its parser. ${shortage}`, { cause }) : cause;
    }
  }
}

/** Loads one of the packages that the library depends on. */
export function requireOwn(name: string): unknown {
  if (!dependencies.has(name)) {
    const exports = texts ? runText(texts[name], embeddedPath(name), undefined) : requireInstalled(name);
    dependencies.set(name, exports);
  }
  return dependencies.get(name);
}

function ownText(name: string): string {
  try {
    return texts?.[name] ?? readFileSync(ownPath(name), 'utf8');
  } catch (cause) {
    throw new ThreadError(`treadle cannot read its own file ${ownPath(name)}. Install it again`, { cause });
  }
}

/** A program that runs the file whose text `withText` has put in its worker's data. */
const STARTER = `
  const { workerData } = process.getBuiltinModule('node:worker_threads');
  const { treadleText } = workerData;
  delete workerData.treadleText;
  (${runText})(...treadleText)`;

function withText(name: string, options: WorkerOptions): WorkerOptions {
  const treadleText: Parameters<typeof runText> = [ownText(name), ownPath(name), texts];
  return { ...options, workerData: { ...options.workerData, treadleText } };
}

function start(source: string | URL, options: WorkerOptions): Worker {
  return startIfItFits(
    options.resourceLimits ?? {},
    (resourceLimits) => new Worker(source, { ...options, resourceLimits }),
  );
}

/**
 * Starts the supervisor, always from text. It runs no preload, so it may be unable to read what this thread can, as
 * under Yarn's Plug'n'Play. And if it failed to load, a blocked caller would never hear of it.
 */
export function startSupervisor(options: WorkerOptions): Worker {
  checkCanStartThreads();
  return start(STARTER, withText('treadle-supervisor.cjs', { ...options, eval: true }));
}

export function startOwnWorker(options: WorkerOptions): Worker {
  if (!isEmbedded) return start(ownPath(WORKER), options);
  // With `eval`, Node.js would skip the program's `--import` preloads, and make `require` a global.
  const url = new URL(`data:text/javascript,${encodeURIComponent(`${STARTER}.runWorker()`)}`);
  return start(url, withText('treadle.cjs', options));
}
