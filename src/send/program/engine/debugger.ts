/**
 * Brief visits to V8's debugger, which alone knows the file and the text of a script.
 *
 * While it is on, `await`, WebAssembly and `new Function` are many times slower, no script is freed, and a worker that
 * runs out of heap aborts the process. So it is off again before any code of the program runs. Switching it on passes
 * once over the heap and all scripts, so a caller learns all that it can in one visit.
 */
import type { Debugger, Session } from 'node:inspector';
import { Script } from 'node:vm';
import { askSession, openSession } from './session.js';

export type ScriptFacts = Debugger.ScriptParsedEventDataType & { embedderName?: string };
export type ReadSource = (scriptId: string) => string;

/** The session that keeps the debugger on for the sake of coverage. */
let keeper: Session | undefined;
let probes = 0;

/** With block coverage on, whoever asked for it, even dead branches compile to counters. */
function countsBlocks(): boolean {
  // The comment keeps V8 from answering with what it compiled before.
  const sizeOf = (text: string): number => new Script(`${text}//${probes++}`).createCachedData().length;
  return sizeOf('if(1);'.repeat(64)) > sizeOf('if(1);') + 64;
}

function switchOn(session: Session): void {
  askSession(session, 'Debugger.enable', { maxScriptsCacheSize: 0 });
  askSession(session, 'Debugger.setSkipAllPauses', { skip: true });
  askSession(session, 'Debugger.setBreakpointsActive', { active: false });
}

/** V8 throws the block counters away when the debugger goes off, so under coverage it has to stay on. */
function keepCoverage(): void {
  if (!countsBlocks()) {
    keeper?.disconnect();
    keeper = undefined;
  } else if (keeper === undefined) {
    keeper = openSession();
    switchOn(keeper);
  }
}

/** Calls `learn` with the live scripts, in order of loading. V8 counts sessions, so an attached debugger stays on. */
export function visitDebugger(learn: (scripts: ScriptFacts[], readSource: ReadSource) => void): void {
  keepCoverage();
  const session = openSession();
  try {
    const scripts: ScriptFacts[] = [];
    session.on('Debugger.scriptParsed', ({ params }) => scripts.push(params));
    switchOn(session);
    learn(scripts, (scriptId) => {
      const request = { scriptId };
      return askSession<Debugger.GetScriptSourceReturnType>(session, 'Debugger.getScriptSource', request).scriptSource;
    });
  } finally {
    session.disconnect();
  }
}
