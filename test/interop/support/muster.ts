import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { pack } from '../../package/install-hosts.mjs';
import { startMuster } from '../../support/muster-process.js';
import { Program } from '../../support/processes.js';
import { execute } from './builds.mjs';
import { temporaryFolder } from './folders.js';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));

/** Starts a Muster server without peers. The returned `url` is its service URL, with no final slash. */
export async function startLoneMuster() {
  const { port } = await startMuster();
  return { url: `http://127.0.0.1:${port}/eureka` };
}

/** Runs `muster serve` with exactly these arguments. By default it runs the command in `dist`, in an empty folder. */
export function serve(
  args: string[],
  { command = join(ROOT, 'dist/apps/registry/muster.js'), cwd = temporaryFolder(), env = {} } = {},
) {
  return new Program(process.execPath, [command, 'serve', ...args], { cwd, env: { ...process.env, ...env } });
}

/** Packs the build, installs the tarball in an empty folder and gives the path of the `muster` command there. */
export async function installMuster() {
  const folder = temporaryFolder();
  const tarball = await pack(join(folder, 'packed'));
  await writeFile(join(folder, 'package.json'), '{ "private": true }');
  await execute('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', tarball], folder);
  return join(folder, 'node_modules/.bin/muster');
}
