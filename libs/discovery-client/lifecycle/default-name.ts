import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';

interface Project {
  readonly type?: string;
  readonly root?: string;
  readonly sourceRoot?: string;
}

export interface DefaultName {
  readonly name: string | undefined;
  /** Whether the other apps of a monorepo would arrive at the same name. */
  readonly isShared: boolean;
}

/** The name of an app that states none: its project's in a Nest monorepo, and otherwise its package's. */
export function defaultName(
  cwd: string = process.cwd(),
  // PM2 starts a script of its own, which loads the app's.
  script: string = process.env.pm_exec_path ?? process.argv[1] ?? '',
): DefaultName {
  const entry = resolve(cwd, script);
  const workspace = existsSync(join(cwd, 'package.json')) ? cwd : (workspaceAbove(entry) ?? cwd);
  const path = asFolder(relative(workspace, dirname(entry)));
  const projects = readJson<{ projects?: Record<string, Project | null> }>(
    workspace,
    'nest-cli.json',
  )?.projects;
  const apps = Object.entries(projects ?? {}).filter(([, project]) => project?.type !== 'library');

  // Every builder repeats the project's folder in its output. An image often has that output without nest-cli.json.
  const [running] = apps
    .map(([name, project]) => ({ name, folder: asFolder(project?.root ?? project?.sourceRoot ?? '') }))
    .filter(({ folder }) => folder !== '/' && path.includes(folder))
    .sort((a, b) => b.folder.length - a.folder.length);
  const written = readJson<{ name?: unknown }>(cwd, 'package.json')?.name;
  const project = running?.name ?? /^\/dist\/apps\/([^/]+)\//.exec(path)?.[1];
  const name = (project ?? (typeof written === 'string' ? written : '')).replace(/^@.*\//, '');
  return { name: name || undefined, isShared: !project && apps.length > 1 };
}

function workspaceAbove(path: string): string | undefined {
  const folder = dirname(path);
  if (folder === path) return undefined;
  return existsSync(join(folder, 'nest-cli.json')) ? folder : workspaceAbove(folder);
}

/** With a slash at both ends, so that only whole names match. */
function asFolder(path: string): string {
  return join('/', String(path), '/').replaceAll('\\', '/');
}

function readJson<T>(folder: string, file: string): T | undefined {
  try {
    return JSON.parse(readFileSync(join(folder, file), 'utf8').trim()) as T;
  } catch {
    return undefined;
  }
}
