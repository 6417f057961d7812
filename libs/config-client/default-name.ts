import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import type { Configuration } from '#config';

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

/**
 * Returns the name for an app whose settings state none. In a Nest monorepo that is the name of the project that
 * `script` belongs to, and otherwise the name in package.json without its scope.
 */
export function defaultName(
  cwd: string = process.cwd(),
  // Under PM2, `argv[1]` is PM2's own wrapper script, and `pm_exec_path` names the app's script.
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

  // Each of Nest's builders repeats the project's folder in the path of its output, so the script's path shows which
  // project is running: `dist/apps/billing/main.js` belongs to the project in `apps/billing`. If nest-cli.json is
  // missing, as it often is in a container image, the name is taken from the folder that follows `dist/apps/`.
  const [running] = apps
    .map(([name, project]) => ({ name, folder: asFolder(project?.root ?? project?.sourceRoot ?? '') }))
    .filter(({ folder }) => folder !== '/' && path.includes(folder))
    .sort((a, b) => b.folder.length - a.folder.length);
  const written = readJson<{ name?: unknown }>(cwd, 'package.json')?.name;
  const project = running?.name ?? /^\/dist\/apps\/([^/]+)\//.exec(path)?.[1];
  const name = (project ?? (typeof written === 'string' ? written : '')).replace(/^@.*\//, '');
  return { name: name || undefined, isShared: !project && apps.length > 1 };
}

/**
 * If no source names the app, the project's name becomes the default of `spring.application.name`, so that placeholders
 * can refer to that key too, and a Config Server is asked for that name.
 */
export function nameDefault(written: Configuration, cwd: string | undefined): object | undefined {
  if (written.isSet('eureka.instance.appname') || written.isSet('spring.application.name')) return undefined;
  return { spring: { application: { name: defaultName(cwd).name } } };
}

function workspaceAbove(path: string): string | undefined {
  const folder = dirname(path);
  if (folder === path) return undefined;
  return existsSync(join(folder, 'nest-cli.json')) ? folder : workspaceAbove(folder);
}

/** Returns `path` with a slash at both ends, so that a search for `/billing/` does not match `/billing-jobs/`. */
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
