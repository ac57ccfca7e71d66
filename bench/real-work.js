// Tasks on real packages and data.
import { parse } from 'acorn';
import { sha256 } from 'hash-wasm';
import { marked } from 'marked';

export const render = (markdown) => marked.parse(markdown);

export const parseScript = (source) => parse(source, { ecmaVersion: 'latest' });

export const priceRows = (rows) => rows.map((row) => ({ ...row, total: row.price * row.quantity }));

export const hash = (bytes) => sha256(bytes);
