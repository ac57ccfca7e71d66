// A project outside the checkout that has the built package under node_modules, as a user's has.
import { cpSync, mkdirSync, mkdtempSync, readdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

/** Copies those folders of the checkout into a new project, and returns its path. Other packages are links. */
export function makeInstalledProject(folders) {
  const project = realpathSync(mkdtempSync(join(tmpdir(), 'treadle-installed-')));
  const modules = join(project, 'node_modules');
  mkdirSync(modules);
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
  for (const name of readdirSync('node_modules').filter((each) => !each.startsWith('.')))
    symlinkSync(resolve('node_modules', name), join(modules, name), 'junction');
  for (const name of ['package.json', 'dist']) cpSync(name, join(modules, 'treadle', name), { recursive: true });
  for (const folder of folders) cpSync(folder, join(project, folder), { recursive: true });
  return project;
}
