import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { nodeBinary } from '../../scripts/node-binary.js';
import { hasMicromamba } from '../../scripts/programs.js';
import { MAJORS, test } from './support/project.js';

test(
  "other versions of Node.js are conda-forge's builds",
  () => {
    const others = MAJORS.map(nodeBinary).filter((binary) => binary !== process.execPath);
    assert.ok(others.length >= MAJORS.length - 1);
    for (const binary of others) assert.ok(existsSync(join(binary, '../../conda-meta/history')), binary);
  },
  { skip: !hasMicromamba() && 'It needs micromamba' },
);
