// Installs the programs that tests run on, once for each user: every checkout shares the downloads.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

export const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'treadle');

/** Gives the folder of that name in the cache, which `install` fills if there is none. */
export function cached(name, install) {
  const folder = join(CACHE, name);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  // The link comes last, so an install that is cut short never passes for a whole one. Installed files cannot be
  // moved instead: some name their own folder.
  const attempt = mkdtempSync(`${folder}-`);
  try {
    install(join(attempt, 'files'));
    symlinkSync(join(attempt, 'files'), folder, 'junction');
  } catch (error) {
    rmSync(attempt, { recursive: true, force: true });
    // Another process may have finished first.
    if (!existsSync(folder)) throw error;
  }
  return folder;
}

let isMicromambaPresent;

export function hasMicromamba() {
  return (isMicromambaPresent ??= spawnSync('micromamba', ['--version']).status === 0);
}

/** The folder of a package of conda-forge, built for this machine or for a `platform` such as `win-64`. */
export function fromCondaForge(name, version, platform) {
  return cached([name, version, platform ?? 'conda'].join('-'), (folder) => {
    if (!hasMicromamba()) throw new Error(`${name} ${version} comes from conda-forge. Install micromamba to get it`);
    const flags = ['--yes', '--quiet', '--override-channels', '--channel', 'conda-forge', '--prefix', folder];
    if (platform) flags.push('--platform', platform);
    execFileSync('micromamba', ['create', ...flags, `${name}=${version}`], { stdio: ['ignore', 2, 2] });
  });
}

/** The folder of an npm package that holds a program. */
export function fromNpm(name, version) {
  const installed = cached(`${name.replace('/', '-')}-${version}-npm`, (folder) => {
    mkdirSync(folder);
    writeFileSync(join(folder, 'package.json'), '{}');
    const flags = ['--no-save', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
    execFileSync('npm', ['install', ...flags, `${name}@${version}`], { cwd: folder, stdio: ['ignore', 2, 2] });
  });
  return join(installed, 'node_modules', name);
}
