import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, normalize, relative } from 'node:path';
import ts from 'typescript';
import * as treadle from 'treadle';
import { ROOT, test } from '../support/harness.js';

const SRC = join(ROOT, 'src');
const importsOf = new Map(
  readdirSync(SRC, { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => {
      const names = ts
        .preProcessFile(readFileSync(join(SRC, file), 'utf8'))
        .importedFiles.map(({ fileName }) => fileName);
      return [
        file,
        names
          .filter((name) => name.startsWith('.'))
          .map((name) => relative(SRC, join(SRC, dirname(file), name.replace(/js$/, 'ts')))),
      ];
    }),
);

const folders = [...new Set([...importsOf.keys()].map(dirname))].filter((name) => name !== '.').sort();

test('imports point down the layers of the architecture page', () => {
  const page = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
  const layers = [...page.matchAll(/^([\w/]+)\/ /gm)].map(([, name]) => normalize(name));
  assert.deepEqual(layers.toSorted(), folders);
  const depth = (file) => layers.indexOf(file === 'index.ts' ? 'entry' : dirname(file));
  const upward = [...importsOf].flatMap(([file, imports]) =>
    imports.filter((other) => depth(other) < depth(file)).map((other) => `${file} > ${other}`),
  );
  assert.deepEqual(upward, []);
});

test("the cluster's bundle copies no file that holds the library's state", () => {
  const fromLibrary = ['index.ts', 'core/base/errors.ts', 'shared/queue.ts'].map(normalize);
  const copied = new Set([normalize('bullmq/index.ts')]);
  for (const file of copied)
    for (const other of importsOf.get(file)) if (!fromLibrary.includes(other)) copied.add(other);
  const mayCopy = ['bullmq', 'pool/input', 'core/base', 'core/wait/loop.ts'].map(normalize);
  const others = [...copied].filter((file) => !mayCopy.includes(file) && !mayCopy.includes(dirname(file)));
  assert.deepEqual(others, []);
});

test('the codec knows nothing of the program, of closures or of the warnings', () => {
  const reached = new Set([...importsOf.keys()].filter((file) => dirname(file) === normalize('send/codec')));
  assert.ok(reached.has(normalize('send/codec/encoder.ts')));
  for (const file of reached) for (const other of importsOf.get(file)) reached.add(other);
  const mayReach = /^(core|send.(codec|common|ports))\b/;
  const others = [...reached].filter((file) => !mayReach.test(file));
  assert.deepEqual(others, []);
});

/** Each `importer > imported` whose two paths match the patterns. */
function importsBetween(importer, imported) {
  const pairs = [...importsOf].flatMap(([file, imports]) => imports.map((other) => [file, other]));
  return pairs
    .map((pair) => pair.map((path) => path.replaceAll('\\', '/')))
    .filter(([file, other]) => importer.test(file) && imported.test(other))
    .map((pair) => pair.join(' > '));
}

test('the warnings are reached through their hook alone', () => {
  assert.deepEqual(importsBetween(/^(?!send\/warnings\/)/, /^send\/warnings\/(?!hook\.ts)/), []);
});

test("the checks' bundle and the library share only the toolkit", () => {
  assert.deepEqual(
    importsBetween(/^send\/warnings\/checks\//, /^(?!send\/warnings\/(checks\/|toolkit\.ts|load\.ts))/),
    [],
  );
  assert.deepEqual(importsBetween(/^(?!send\/warnings\/checks\/)/, /^send\/warnings\/checks\//), []);
});

/** The files of sending whose text matches. */
function sendingFilesWith(pattern) {
  const files = [...importsOf.keys()].filter((file) => pattern.test(readFileSync(join(SRC, file), 'utf8')));
  return files.map((file) => file.replaceAll('\\', '/')).filter((file) => file.startsWith('send/'));
}

test('one file parses functions, and one parses files', () => {
  const parsers = ['function-tree', 'program-file', 'syntax'].map((name) => `send/program/text/${name}.ts`);
  assert.deepEqual(sendingFilesWith(/\banalyseScopes\(|'acorn'/).sort(), parsers);
});

test('one file knows the marks that tools leave in a program', () => {
  const marks = /__(vite|importStar|toESM|awaiter)|_interopRequire|ts-node|turbopack|\bcov_/i;
  assert.deepEqual(sendingFilesWith(marks), ['send/program/toolchains.ts']);
});

test('each folder has a README that names a file of its own to read first', () => {
  for (const folder of folders) {
    const [, first] = /Read `(.+)` first/.exec(readFileSync(join(SRC, folder, 'README.md'), 'utf8'));
    assert.ok(importsOf.has(join(folder, first)), folder);
  }
});

test('each file opens with its job', () => {
  const opening = /^\/\*\*((?!\*\/)[^])+\*\/\n(import |export [{*]|export type \{|\n)/;
  const bare = [...importsOf.keys()].filter((file) => !opening.test(readFileSync(join(SRC, file), 'utf8')));
  assert.deepEqual(bare, []);
});

test('no files import each other, not even for types', () => {
  const cleared = new Set();
  const visit = (file, path) => {
    assert.ok(!path.includes(file), [...path.slice(path.indexOf(file)), file].join(' > '));
    if (!cleared.has(file)) for (const other of importsOf.get(file)) visit(other, [...path, file]);
    cleared.add(file);
  };
  for (const file of importsOf.keys()) visit(file, []);
});

test('the exports are these, and no others', () => {
  const names = `Actor AtomicInt Barrier BoundedSemaphore BrokenBarrierError BrokenExecutorError CancelledError Condition
    DaemonThread DeadlockError EmptyError Event EventLoopThread ExpiringTaskThread FullError FunctionThread Future
    InterruptedError LifoQueue Lock OwnerDiedError PriorityQueue Queue RLock RWLock Semaphore SendError Shared SharedMap SharedTable
    ShutDownError TaskThread Thread ThreadDiedError ThreadError ThreadPool ThreadPoolExecutor TimeoutError Timer
    activeCount asCompleted callback cancelSignal checkCancelled constant criticalSection currentThread defaultExceptHook dumpThreads
    enumerate everywhere exitThread fileLines findDeadlocks getIdent getNativeId getProfile getTrace imported interruptMain local mainThread
    propagate range recordTimeline scope scopeAsync select selectAsync sendable setExceptHook setProfile setTrace sharedArray sleep sleepAsync spawn stackSize transfer wait waitAsync workerIndex`;
  assert.deepEqual(Object.keys(treadle), names.split(/\s+/));
});

test('every public name and member has a doc comment that an editor shows', () => {
  const entry = join(ROOT, 'dist/types/index.d.ts');
  const program = ts.createProgram([entry], {
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ESNext,
    types: ['node'],
  });
  const checker = program.getTypeChecker();
  const isBare = (symbol) => symbol.getDocumentationComment(checker).length === 0;
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)));
  assert.ok(exported.length > Object.keys(treadle).length);
  const bare = exported.flatMap((alias) => {
    const symbol = checker.getAliasedSymbol(alias);
    const hasMembers = symbol.flags & (ts.SymbolFlags.Class | ts.SymbolFlags.Interface);
    const members = hasMembers ? checker.getPropertiesOfType(checker.getDeclaredTypeOfSymbol(symbol)) : [];
    const own = members.filter(
      ({ name, declarations }) => !name.includes('#') && declarations[0].getSourceFile().fileName.includes('/dist/'),
    );
    return [...(isBare(symbol) ? [alias.name] : []), ...own.filter(isBare).map(({ name }) => `${alias.name}.${name}`)];
  });
  assert.deepEqual(bare, []);
});
