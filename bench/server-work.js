// Tasks that wait for I/O and then compute, as a server's do.
import { setTimeout } from 'node:timers/promises';
import { createElement as element } from 'react';
import { renderToString } from 'react-dom/server';
import { churn } from './work.js';

const FETCH_MS = 20;
const PRODUCTS = 200;

export async function fetchAndCompute(seed, steps) {
  await setTimeout(FETCH_MS);
  return churn(seed, steps);
}

function Product({ name, price, tags }) {
  const labels = tags.map((tag) => element('span', { key: tag, className: 'tag' }, tag));
  return element('li', null, element('h2', null, name), element('p', null, `€ ${price.toFixed(2)}`), labels);
}

export async function renderPage(page) {
  await setTimeout(FETCH_MS);
  const products = Array.from({ length: PRODUCTS }, (_, id) =>
    element(Product, { key: id, name: `Product ${page}-${id}`, price: id * 1.5, tags: ['new', `group ${id % 7}`] }),
  );
  return renderToString(element('main', null, element('h1', null, `Page ${page}`), element('ul', null, products)));
}
