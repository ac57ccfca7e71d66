/** Windows' own node.exe, in a Wine prefix that lasts for one run. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { fromCondaForge } from '../../scripts/programs.js';
import { PATIENCE, ROOT, runCommand } from '../support/harness.js';

const NODE_VERSION = '22.22.2';
const TIME_LIMIT = 900_000;

export class Wine {
  #node = join(fromCondaForge('nodejs', NODE_VERSION, 'win-64'), 'node.exe');
  #folder = mkdtempSync(join(tmpdir(), 'treadle-wine-'));
  #runs = 0;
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
  async #run(command, args) {
    const path = join(this.#folder, `output-${this.#runs++}`);
    const fd = openSync(path, 'w');
    const options = { cwd: ROOT, env: this.#env, timeout: TIME_LIMIT, killSignal: 'SIGKILL' };
    try {
      const [code, signal] = await once(spawn(command, args, { ...options, stdio: ['ignore', fd, fd] }), 'exit');
      return { ok: code === 0, output: `${readFileSync(path, 'utf8')}It ended with ${signal ?? code}` };
    } catch (error) {
      return { ok: false, output: error.message };
    } finally {
      closeSync(fd);
    }
  }

  /** Node.js refuses to start on the version of Windows that Wine claims by default. */
  async setUp() {
    const { ok, output } = await this.#run('wine', ['winecfg', '-v', 'win10']);
    if (!ok) throw new Error(`Wine does not start. On Debian, install wine and wine64.\n${output}`);
  }

  node(args) {
    return this.#run('wine', [this.#node, ...args]);
  }

  /** Wine shows a terminal to the program as a Windows console. Ctrl-C is typed there once it shows `interruptAt`. */
  async nodeInConsole(args, interruptAt) {
    const command = `stty cols 200 rows 50; exec wine "$NODE_EXE" ${args.join(' ')}`;
    const env = { ...this.#env, SHELL: '/bin/sh', NODE_EXE: this.#node };
    const onSpawn = ({ stdin, stdout }) => {
      let shown = '';
      stdout.on('data', function watch(text) {
        if (interruptAt === undefined || !(shown += text).includes(interruptAt)) return;
        stdout.off('data', watch);
        stdin.write('\x03');
      });
    };
    const flags = ['--quiet', '--return', '--command', command, '/dev/null'];
    const { code, stdout } = await runCommand('script', flags, { cwd: ROOT, env, onSpawn, timeout: 2 * PATIENCE });
    return { code, output: stripVTControlCharacters(stdout) };
  }

  /** Ends this prefix's processes, and no others. */
  async close() {
    for (const flag of ['--kill', '--wait']) await this.#run('wineserver', [flag]);
    rmSync(this.#folder, { recursive: true, force: true });
  }
}
