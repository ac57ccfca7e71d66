/** What only the program's first thread can see of it. Workers get that when they start. */
import { constants } from 'node:os';
import { isMainThread, threadId } from 'node:worker_threads';
import { isWatched } from '../internals/watch-mode.js';
import { boot, mainBuffer, type Program } from '../memory/memory.js';
import { configFlags } from './config-file.js';
import { findEntry } from './entry-file.js';

let facts: Program | undefined = boot?.program;
/** Read at once, since the file's path is relative to a working folder that the program may change. */
const fromConfigFile = boot ? [] : configFlags(groupFlags(process.execArgv));

function terminalBehind(stream: NodeJS.WriteStream): Program['terminals'][number] {
  if (!stream.isTTY) return undefined;
  // Tests often set `isTTY` on a pipe, which has nothing else of a terminal.
  return { columns: stream.columns, rows: stream.rows, colorDepth: stream.getColorDepth?.() ?? 1 };
}

export function isSignal(event: string | symbol): event is NodeJS.Signals {
  return Object.hasOwn(constants.signals, event);
}

export function program(): Program {
  facts ??= {
    entry: findEntry(),
    argv: process.argv,
    execArgv: [...fromConfigFile, ...process.execArgv],
    terminals: [process.stdout, process.stderr].map(terminalBehind),
    hasMainThread: isMainThread,
    rootThreadId: threadId,
    isWatched: isMainThread && isWatched(),
    signals: process.eventNames().filter(isSignal),
    mainBuffer,
  };
  return facts;
}

/** Each flag, with the values that follow it. */
export function groupFlags(words: readonly string[]): string[][] {
  const groups: string[][] = [];
  for (const word of words) {
    if (word.startsWith('-') || groups.length === 0) groups.push([word]);
    else groups.at(-1)!.push(word);
  }
  return groups;
}

/** The Node.js flags of this thread: the program's, or those that its pool was given. */
export function flagGroups(): string[][] {
  return groupFlags(program().execArgv);
}
