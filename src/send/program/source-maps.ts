/** Source maps: whether the program uses them, and loading each once in a thread. */
import { findSourceMap } from 'node:module';
import { loadSourceMap } from '../../core/internals/compile.js';
import { boot, mem } from '../../core/memory/memory.js';
import { intern, loadText } from '../../core/memory/text.js';
import { Process } from '../../core/process/words.js';
import type { Script } from './engine/script.js';
import { hasStackMapper } from './toolchains.js';

/** By the path of each file of which this thread has compiled a function: its map's URL, and what keeps the map loaded. */
const loaded = new Map<string, { url: number; holder: object | undefined }>();

function areOnHere(): boolean {
  return (process as { sourceMapsEnabled?: boolean }).sourceMapsEnabled === true || hasStackMapper();
}

/** Has workers map their stacks if this thread does, however it has come to. Call it before a thread starts. */
export function shareSourceMaps(): void {
  if (mem[Process.UsesSourceMaps] === 0 && areOnHere()) mem[Process.UsesSourceMaps] = 1;
}

/** A worker's side of that. Node.js reads a map only as it loads the file, so call it before that. */
export function followSourceMaps(): void {
  if (boot && mem[Process.UsesSourceMaps] !== 0 && !areOnHere()) process.setSourceMapsEnabled(true);
}

/** The address of the URL of the script's map, for a function of it that is sent. 0 if there is none to use. */
export function sourceMapFor(script: Script | undefined): number {
  shareSourceMaps();
  if (script?.path === undefined || !areOnHere()) return 0;
  const url = script.sourceMap;
  return url ? intern(url) : (loaded.get(script.path)?.url ?? 0);
}

/** Makes the map with the URL at that address apply to all that this thread compiles as part of the file. */
export function useSourceMap(path: string, url: number): void {
  if (loaded.get(path)?.url === url) return;
  process.setSourceMapsEnabled(true);
  const isLoaded = !loaded.has(path) && findSourceMap(path) !== undefined;
  loaded.set(path, { url, holder: isLoaded ? undefined : loadSourceMap(path, loadText(url)) });
}
