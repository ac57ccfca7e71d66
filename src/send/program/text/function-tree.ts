/** The one parse of a function or class. It gives the accesses of each outer name, from which all else is derived. */
import type { Node, ObjectExpression, Program, Property } from 'estree';
import { BoundedMap, weightOf } from '../../common/bounded-map.js';
import { type Access, accessOf } from './access.js';
import { analyseScopes, parentsIn, parse, type Tree } from './syntax.js';

export interface FunctionTree extends Tree {
  /** Where the function's own text starts in `text`. */
  readonly start: number;
  /** The offset in `text` of the position that V8 reports for the function. */
  readonly anchor: number;
  /** Set if it was written as a method. */
  readonly method: Property | undefined;
  /** The accesses of each name that the function does not declare. */
  readonly outer: Map<string, Access[]>;
}

export interface Parsed {
  /** Absent if the text has no meaning by itself. */
  readonly tree?: FunctionTree;
  /** The parser's complaint, if the text does not stand alone in strict mode. */
  readonly flaw?: string;
}

type Complaint = SyntaxError & { pos?: number };

/** It is small, since a tree is many times the size of its text. */
const cache = new BoundedMap<string, Parsed>(2 ** 16);

/** V8 places a class at its constructor, an arrow function at its start, and any other at its parameters. */
function anchorOf(root: Node, text: string): number {
  if (root.type === 'FunctionExpression') return text.indexOf('(', root.id?.range![1] ?? root.range![0]);
  const members = root.type === 'ClassExpression' ? root.body.body : [];
  const constructor = members.find((member) => member.type === 'MethodDefinition' && member.kind === 'constructor');
  return (constructor ? (constructor as { value: Node }).value : root).range![0];
}

function treeFrom(program: Program, text: string, start: number): FunctionTree {
  const { expression } = program.body.at(-1) as { expression: Node };
  const isMethod = expression.type === 'ObjectExpression';
  const method = isMethod ? ((expression as ObjectExpression).properties[0] as Property) : undefined;
  const root = (method?.value ?? expression) as Node;
  const scopes = analyseScopes(program, 'script');
  const outer = new Map<string, Access[]>();
  const tree = { root, text, scopes, parents: parentsIn(root), start, anchor: anchorOf(root, text), method, outer };
  for (const { identifier } of scopes.globalScope!.through) {
    if (!outer.has(identifier.name)) outer.set(identifier.name, []);
    outer.get(identifier.name)!.push(accessOf(identifier as Node, tree));
  }
  return tree;
}

/** Tries the text as an expression, and then as a method. If both fail, it gives the complaint that got further. */
function parseAs(mode: 'strict' | 'sloppy', source: string): FunctionTree | Complaint {
  const options = { allowImportExportEverywhere: true, checkPrivateFields: mode === 'strict' };
  const complaints: Complaint[] = [];
  for (const [open, close] of [
    ['(', ')'],
    ['({', '})'],
  ]) {
    const head = mode === 'strict' ? `'use strict';${open}` : open;
    const text = `${head}${source}\n${close}`;
    try {
      return treeFrom(parse(text, options), text, head.length);
    } catch (error) {
      // The parser may belong to another realm.
      if ((error as Error).name !== 'SyntaxError') throw error;
      complaints.push(error as Complaint);
    }
  }
  const [asExpression, asMethod] = complaints;
  return (asMethod.pos ?? -1) > (asExpression.pos ?? -1) + 1 ? asMethod : asExpression;
}

function parseAnew(source: string): Parsed {
  const strict = parseAs('strict', source);
  if ('root' in strict) return { tree: strict };
  const sloppy = parseAs('sloppy', source);
  return { tree: 'root' in sloppy ? sloppy : undefined, flaw: strict.message };
}

export function parseFunction(source: string): Parsed {
  return cache.get(source) ?? cache.set(source, parseAnew(source), weightOf(source));
}

export function treeOf(source: string): FunctionTree | undefined {
  return parseFunction(source).tree;
}
