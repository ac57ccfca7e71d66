/** Windows' own node.exe, in a Wine prefix that lasts for one run. */
import { spawnSync } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fromCondaForge } from '../../scripts/programs.js';
import { ROOT } from '../support/harness.js';

const NODE_VERSION = '22.22.2';
const TIME_LIMIT = 900_000;

export class Wine {
  #node = join(fromCondaForge('nodejs', NODE_VERSION, 'win-64'), 'node.exe');
  #folder = mkdtempSync(join(tmpdir(), 'treadle-wine-'));
  #env = {
    ...process.env,
    WINEPREFIX: join(this.#folder, 'prefix'),
    WINEDEBUG: '-all',
    // Wine would offer to download its .NET and its browser, and would add to the user's menus.
    WINEDLLOVERRIDES: 'mscoree=;mshtml=;winemenubuilder.exe=',
    LC_ALL: 'C.UTF-8',
    DISPLAY: undefined,
  };

  /** Output goes to a file, since node.exe cannot open a pipe that Linux made. */
  #run(command, args, env) {
    const path = join(this.#folder, 'output');
    const fd = openSync(path, 'w');
    const options = { cwd: ROOT, env: { ...this.#env, ...env }, timeout: TIME_LIMIT, killSignal: 'SIGKILL' };
    const { status, error } = spawnSync(command, args, { ...options, stdio: ['ignore', fd, fd] });
    closeSync(fd);
    return { ok: status === 0, output: readFileSync(path, 'utf8') + (error?.message ?? '') };
  }

  /** Node.js refuses to start on the version of Windows that Wine claims by default. */
  setUp() {
    const { ok, output } = this.#run('wine', ['winecfg', '-v', 'win10']);
    if (!ok) throw new Error(`Wine does not start. On Debian, install wine and wine64.\n${output}`);
  }

  node(args) {
    return this.#run('wine', [this.#node, ...args]);
  }

  /** Wine shows a terminal to the program as a Windows console. */
  nodeInConsole(file) {
    const command = 'stty cols 200 rows 50; wine "$NODE_EXE" "$PROGRAM"';
    const env = { SHELL: '/bin/sh', NODE_EXE: this.#node, PROGRAM: file };
    return this.#run('script', ['--quiet', '--return', '--command', command, '/dev/null'], env);
  }

  /** Ends this prefix's processes, and no others. */
  close() {
    for (const flag of ['--kill', '--wait']) this.#run('wineserver', [flag]);
    rmSync(this.#folder, { recursive: true, force: true });
  }
}
