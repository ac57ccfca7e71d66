/** The entry of the checks' bundle. */
import type { Checks } from '../load.js';
import * as complaints from './complaint.js';
import * as calls from './run-checks.js';
import * as storages from './storages.js';

export const { checkCalled, checkSent, complaintAbout, storagesReadBy }: Checks = {
  ...calls,
  ...complaints,
  ...storages,
};
