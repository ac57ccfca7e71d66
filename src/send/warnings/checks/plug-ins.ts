/** A file that is imported only for its effect, such as a locale, follows the package that it adds to. */
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { bareImportsIn, loaderAt, type Reference, type Script, skim, upcalls } from '../toolkit.js';
import { packageOf, ProgramGraph, specifiersOf } from './program-graph.js';

const repeated = new Set<string>();

/** The packages that a plug-in adds to: its own, if it is a part of one, and those that it names as its peers. */
function hostsOf(specifier: string, from: string): string[] {
  const name = packageOf(specifier);
  if (name === undefined) return [];
  const own = specifier === name ? [] : [name];
  for (const folder of createRequire(from).resolve.paths(name) ?? []) {
    try {
      const manifest = JSON.parse(readFileSync(join(folder, name, 'package.json'), 'utf8')) as Record<string, object>;
      return [...own, ...Object.keys(manifest.peerDependencies ?? {})];
    } catch {
      // It is in a folder further out.
    }
  }
  return own;
}

function packagesUsed(graph: ProgramGraph, references: readonly Reference[], sources: readonly string[]): Set<unknown> {
  const files = new Set(references.flatMap(({ module, from }) => graph.scriptFor(module!, from ?? '') ?? []));
  for (const script of files) for (const other of graph.importsOf(script)) files.add(other);
  const loaded = sources.flatMap((source) => Array.from(source.matchAll(/\(\s*['"]([^'"]+)['"]/g), ([, name]) => name));
  const specifiers = [...references.map(({ module }) => module!), ...[...files].flatMap(specifiersOf), ...loaded];
  return new Set(specifiers.map(packageOf));
}

/** @param sources The texts of the functions that travel by value, and load modules by themselves. */
export function repeatPlugIns(references: readonly Reference[], sources: readonly string[]): void {
  const graph = new ProgramGraph();
  const isNew = ({ specifier }: { specifier: string }): boolean =>
    !repeated.has(specifier) && packageOf(specifier) !== undefined;
  const importsOf = (script: Script): { specifier: string; isRequired: boolean; from: string }[] =>
    script.isLarge ? [] : skim(script, bareImportsIn).map((each) => ({ ...each, from: script.path! }));
  const candidates = graph.scripts.flatMap(importsOf).filter(isNew);
  if (candidates.length === 0) return;
  const used = packagesUsed(graph, references, sources);
  for (const { specifier, isRequired, from } of candidates) {
    if (repeated.has(specifier) || !hostsOf(specifier, from).some((host) => used.has(host))) continue;
    repeated.add(specifier);
    upcalls.repeatInWorkers(loaderAt(from, { isRequired }), [specifier]);
  }
}
