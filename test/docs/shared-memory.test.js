// Shared memory is touched through the file that owns it, so that a layout can change in one place.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import ts from 'typescript';
import { ROOT, test } from '../support/harness.js';

/** These hand out addresses. Each of their members belongs to the one other file that names it. */
const ADDRESS_MAPS = ['Area', 'Global', 'Process'];

/** The layouts that are one mechanism in several files, with the files that share each with its own. */
const SHARED_LAYOUTS = {
  // The allocator.
  Block: ['core/memory/heap.ts', 'core/memory/free-lists.ts'],
  // The subclasses of `Store`.
  StoreWord: ['shared/fifo.ts', 'shared/ranked.ts'],
};

/** These are sizes, after which another layout begins. */
const OPEN_MEMBERS = ['Block.Holds', 'Note.Words'];

function readSources() {
  const src = join(ROOT, 'src');
  const files = readdirSync(src, { recursive: true }).filter((file) => file.endsWith('.ts'));
  return Object.fromEntries(files.map((file) => [file.replaceAll(sep, '/'), readFileSync(join(src, file), 'utf8')]));
}

/** Whether it is a term of a sum that is an index: `words[at + X.Y]`, or `Atomics.load(words, at + X.Y)`. */
function isInAddress(node) {
  let sum = node;
  while (ts.isBinaryExpression(sum.parent) || ts.isParenthesizedExpression(sum.parent)) sum = sum.parent;
  if (sum === node) return false;
  if (ts.isElementAccessExpression(sum.parent)) return sum.parent.argumentExpression === sum;
  return ts.isCallExpression(sum.parent) && /^Atomics\./.test(sum.parent.getText()) && sum.parent.arguments[1] === sum;
}

/** Where each exported enum is declared, and each use of a member of one. */
function survey(sources) {
  const homes = new Map();
  const accesses = [];
  for (const [file, text] of Object.entries(sources)) {
    const ownEnums = new Set();
    const found = [];
    const visit = (node) => {
      if (ts.isEnumDeclaration(node)) {
        const isExported = node.modifiers?.some(({ kind }) => kind === ts.SyntaxKind.ExportKeyword);
        if (isExported) homes.set(node.name.text, [...(homes.get(node.name.text) ?? []), file]);
        else ownEnums.add(node.name.text);
      } else if (ts.isPropertyAccessExpression(node) && ts.isIdentifier(node.expression)) {
        found.push({ file, name: node.expression.text, member: node.getText(), isOffset: isInAddress(node) });
      }
      ts.forEachChild(node, visit);
    };
    visit(ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true));
    accesses.push(...found.filter(({ name }) => !ownEnums.has(name)));
  }
  const uses = accesses.filter(({ name }) => homes.has(name));
  return { uses, foreignUses: uses.filter(({ file, name }) => !homes.get(name).includes(file)) };
}

/** A layout is an enum whose members are added to an address. */
function layoutsUsedAbroad(sources) {
  const { uses, foreignUses } = survey(sources);
  const layouts = new Set(uses.filter(({ isOffset }) => isOffset).map(({ name }) => name));
  const faults = foreignUses
    .filter(({ name, member }) => layouts.has(name) && !ADDRESS_MAPS.includes(name) && !OPEN_MEMBERS.includes(member))
    .filter(({ name, file }) => !SHARED_LAYOUTS[name]?.includes(file));
  return [...new Set(faults.map(({ file, name }) => `${name} in ${file}`))];
}

function wordsWithSeveralOwners(sources) {
  const uses = survey(sources).foreignUses.filter(({ name }) => ADDRESS_MAPS.includes(name));
  const owners = new Map();
  for (const { member, file } of uses) owners.set(member, (owners.get(member) ?? new Set()).add(file));
  return [...owners].filter(([, files]) => files.size > 1).map(([member, files]) => `${member} in ${[...files]}`);
}

test('only its own file uses the layout of a shared structure', () => {
  assert.deepEqual(layoutsUsedAbroad(readSources()), []);
});

test('each process-wide word, and each part of a slot, has one owner', () => {
  assert.deepEqual(wordsWithSeveralOwners(readSources()), []);
});

test('both checks find a file that reaches into the memory of another', () => {
  const sources = {
    'cell.ts': 'export const enum Cell { Value = 2 } export const enum Mode { On } mem[at + Cell.Value] = Mode.On;',
    'memory.ts': 'export const enum Global { Count, Flag }',
    'counter.ts': 'mem[Global.Count]++; mem[Global.Flag] = Mode.On;',
    'intruder.ts': 'mem[Global.Count] = mem[at + Cell.Value];',
    'namesake.ts': 'const enum Cell { Value } mem[at + Cell.Value] = 0;',
  };
  assert.deepEqual(layoutsUsedAbroad(sources), ['Cell in intruder.ts']);
  assert.deepEqual(wordsWithSeveralOwners(sources), ['Global.Count in counter.ts,intruder.ts']);
});
