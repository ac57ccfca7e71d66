/** The options of `node.config.json`. Node.js shows them nowhere, and drops them for a worker that is given flags. */
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';

type Value = boolean | number | string | string[];

interface Config {
  nodeOptions?: Record<string, Value>;
  permission?: Record<string, Value>;
  /** One for each major version of Node.js. */
  configs?: { nodeVersion: number; config: Config }[];
}

const CONFIG_FLAG = /^--experimental[-_](?:default[-_])?config[-_]file(?:=(.*))?$/s;

function pathIn(groups: string[][]): string | undefined {
  const paths = groups.flatMap(([flag, next]) => {
    const found = CONFIG_FLAG.exec(flag);
    return found ? resolve(found[1] ?? next ?? 'node.config.json') : [];
  });
  return paths.at(-1);
}

function flagsFor(name: string, value: Value): string[] {
  if (typeof value === 'boolean') return [value ? `--${name}` : `--no-${name}`];
  return [value].flat().map((each) => `--${name}=${each}`);
}

/** The flags that stand for the options in the file that `groups`, the command line's flags, name. */
export function configFlags(groups: string[][]): string[] {
  try {
    const path = pathIn(groups);
    if (path === undefined) return [];
    const file = JSON.parse(readFileSync(path, 'utf8')) as Config;
    const major = Number.parseInt(process.versions.node);
    const config = file.configs?.find(({ nodeVersion }) => nodeVersion === major)?.config ?? file;
    const permissions: Config['permission'] = process.permission ? { permission: true, ...config.permission } : {};
    return Object.entries({ ...permissions, ...config.nodeOptions }).flatMap(([name, value]) => flagsFor(name, value));
  } catch {
    // The file has gone since Node.js read it, or the permission model hides it.
    return [];
  }
}
