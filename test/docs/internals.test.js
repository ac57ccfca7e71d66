// Private members of Node.js and V8, and patches of built-ins, stay in src/core/internals/.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import ts from 'typescript';
import { ROOT, test } from '../support/harness.js';

const FOLDER = 'core/internals/';
const UNDOCUMENTED = 'moduleLoadList reallyExit binding internalBinding setFlagsFromString prepareStackTrace';
const PRIVATE_NAME = new RegExp(`^(_[a-zA-Z]\\w*|${UNDOCUMENTED.replaceAll(' ', '|')})$`);
/** A slot of V8's, a module of Node's, or the tools with which that folder patches. */
const PRIVATE_TEXT = /^\[\[[A-Z]\w+\]\]$|^internal\/|\/internals\/patch\.js$/;
const WRITERS = /^(Object\.(assign|definePropert(y|ies)|setPrototypeOf)|Reflect\.(set\w*|de\w+Property))$/;
/** Node.js documents these as there to be set. */
const SETTINGS = /^(process\.(argv|exitCode|env\b.*|report\.excludeNetwork)|module\.exports|workerData\..*)$/;

/** A checker that knows only these modules, so that every name which it cannot resolve is a global. */
function parse(texts) {
  const files = texts.map((text, i) =>
    ts.createSourceFile(`/${i}.ts`, `${text}\nexport {};`, ts.ScriptTarget.Latest, true),
  );
  const options = { noLib: true, noResolve: true, types: [] };
  const host = { ...ts.createCompilerHost(options), getSourceFile: (name) => files[parseInt(name.slice(1))] };
  const names = files.map(({ fileName }) => fileName);
  return { files, checker: ts.createProgram(names, options, host).getTypeChecker() };
}

/** The path of the built-in that an expression stands for, also through variables. Undefined for all else. */
function builtinPath(node, checker) {
  const member = (owner, name) => {
    const path = owner && builtinPath(owner, checker);
    return path && `${path}.${name}`;
  };
  if (ts.isParenthesizedExpression(node) || ts.isAsExpression(node) || ts.isNonNullExpression(node)) {
    return builtinPath(node.expression, checker);
  }
  if (ts.isConditionalExpression(node))
    return builtinPath(node.whenTrue, checker) ?? builtinPath(node.whenFalse, checker);
  if (ts.isPropertyAccessExpression(node)) return member(node.expression, node.name.text);
  if (ts.isElementAccessExpression(node)) return member(node.expression, '*');
  if (ts.isCallExpression(node)) {
    const givesBuiltin = /(getBuiltinModule|runInThisContext)$/.test(node.expression.getText());
    return givesBuiltin && ts.isStringLiteral(node.arguments[0]) ? node.arguments[0].text : undefined;
  }
  if (!ts.isIdentifier(node) || node.text === 'undefined') return undefined;
  const declaration = checker.resolveName(node.text, node, ts.SymbolFlags.Value | ts.SymbolFlags.Alias, true)
    ?.declarations?.[0];
  if (declaration === undefined) return node.text;
  const from = ts.findAncestor(declaration, ts.isImportDeclaration)?.moduleSpecifier.text;
  if (from !== undefined) return from.startsWith('node:') ? node.text : undefined;
  if (ts.isBindingElement(declaration)) return member(declaration.parent.parent.initializer, node.text);
  const isConstant = ts.isVariableDeclaration(declaration) && declaration.parent.flags & ts.NodeFlags.Const;
  return isConstant && declaration.initializer ? builtinPath(declaration.initializer, checker) : undefined;
}

function patchedPath(node, checker) {
  if (ts.isCallExpression(node) && WRITERS.test(node.expression.getText()))
    return builtinPath(node.arguments[0], checker);
  if (ts.isDeleteExpression(node)) return builtinPath(node.expression, checker);
  const isAssignment = ts.isBinaryExpression(node) && ts.isAssignmentOperator(node.operatorToken.kind);
  return isAssignment ? builtinPath(node.left, checker) : undefined;
}

function isPrivate(node) {
  if (ts.isStringLiteralLike(node)) return PRIVATE_TEXT.test(node.text) || /^_[a-zA-Z]\w*$/.test(node.text);
  if (ts.isBindingElement(node) && ts.isObjectBindingPattern(node.parent)) {
    const name = (node.propertyName ?? node.name).getText();
    return name !== 'binding' && PRIVATE_NAME.test(name);
  }
  if (ts.isImportSpecifier(node)) return PRIVATE_NAME.test((node.propertyName ?? node.name).text);
  if (!ts.isPropertyAccessExpression(node) && !ts.isPropertyAssignment(node)) return false;
  const name = node.name.getText();
  return name === 'binding' ? node.getText() === 'process.binding' : PRIVATE_NAME.test(name);
}

/** Whether it picks among an object's symbols by their description or their value. */
function searchesSymbols(node) {
  if (!ts.isCallExpression(node) || !/^Object\.getOwnPropertySymbols\(/.test(node.expression.getText())) return false;
  return node.arguments.some((argument) => /(\.description|Reflect\.get\(.*\)|\]) ===/.test(argument.getText()));
}

function offendingLinesOf(file, checker) {
  const lines = new Set();
  const visit = (node) => {
    const patched = patchedPath(node, checker);
    if ((patched && !SETTINGS.test(patched)) || isPrivate(node) || searchesSymbols(node)) {
      lines.add(file.getLineAndCharacterOfPosition(node.getStart()).line + 1);
    }
    ts.forEachChild(node, visit);
  };
  visit(file);
  return [...lines];
}

/** For each source text, the numbers of the lines that belong in the folder. */
function offendingLines(texts) {
  const { files, checker } = parse(texts);
  return files.map((file) => offendingLinesOf(file, checker));
}

const sources = readdirSync(join(ROOT, 'src'), { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => file.replaceAll(sep, '/'));

test('no private member and no patch of a built-in appears outside their folder', () => {
  const outside = sources.filter((file) => !file.startsWith(FOLDER));
  const texts = outside.map((file) => readFileSync(join(ROOT, 'src', file), 'utf8'));
  const found = offendingLines(texts).flatMap((lines, i) => lines.map((line) => `${outside[i]}:${line}`));
  assert.deepEqual(found, []);
});

test('that search finds each kind of use, and nothing in ordinary code', () => {
  const uses = [
    'timer._onTimeout();',
    'const { _handle: handle } = socket;',
    "Reflect.get(stream, '_writableState');",
    'Object.assign(new Serializer(), { _getSharedArrayBufferId() {}, _getDataCloneError: Error });',
    'const { moduleLoadList } = process as any;',
    "process.binding('fs');",
    "import { setFlagsFromString } from 'node:v8';",
    "slot('[[Scopes]]');",
    "load('internal/url');",
    "Object.getOwnPropertySymbols(port).find((symbol) => symbol.description === 'kHandle');",
    'Object.getOwnPropertySymbols(stream).some((key) => Reflect.get(stream, key) === port);',
    'console.log = () => {};',
    'Error.stackTraceLimit ||= 10;',
    'delete (globalThis as any).tray;',
    "Object.defineProperty(process, 'stdin', {});",
    "import fs from 'node:fs'; fs.watch = watch;",
    "import { Worker } from 'node:worker_threads'; const { prototype } = Worker; Reflect.set(prototype, 'unref', f);",
    "const net = process.getBuiltinModule('node:net'); net.Socket.prototype.connect = connect;",
    "import { wrapMethod } from '../core/internals/patch.js';",
  ];
  const missed = offendingLines(uses).flatMap((lines, i) => (lines.length === 0 ? [uses[i]] : []));
  assert.deepEqual(missed, []);
  const ordinary = `
    import { Writable } from 'node:stream';
    class Sink extends Writable { override _write(_chunk: Buffer): void {} }
    const sink = new Sink();
    sink.write = () => true;
    Object.defineProperty(Sink.prototype, 'then', {});
    process.exitCode = 1;
    delete process.env.NAME;`;
  assert.deepEqual(offendingLines([ordinary]), [[]]);
});

test('the page about patches names each file of that folder', () => {
  const page = readFileSync(join(ROOT, 'docs/patches.md'), 'utf8');
  const files = sources.filter((file) => file.startsWith(FOLDER)).map((file) => file.slice(FOLDER.length));
  const unnamed = files.filter((file) => !page.includes(`\`${file}\``));
  assert.deepEqual(unnamed, []);
});
