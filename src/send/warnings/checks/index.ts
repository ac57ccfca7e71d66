/** The entry of the checks' bundle. */
import type { Checks } from '../load.js';
import * as complaints from './complaint.js';
import * as identity from './identity.js';
import * as index from './missing-index.js';
import * as calls from './run-checks.js';
import * as storages from './storages.js';

export const {
  checkCalled,
  checkIndex,
  checkPassed,
  checkSent,
  comparisonsIn,
  complaintAbout,
  storagesReadBy,
}: Checks = {
  ...calls,
  ...complaints,
  ...identity,
  ...index,
  ...storages,
};
