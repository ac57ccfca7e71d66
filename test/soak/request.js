// The context of a request, which each worker imports.
import { AsyncLocalStorage } from 'node:async_hooks';
import { propagate } from 'treadle';

export const request = new AsyncLocalStorage();
propagate(request);
