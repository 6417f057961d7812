// A generated fleet's configuration, as a folder and as a Git repository that a daemon serves on loopback.
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, scratch, spawnOwned } from '../support/servers.mjs';

export const APPLICATIONS = Array.from({ length: 200 }, (_, n) => `service${n}`);
export const folder = join(scratch, 'configuration');

function settings(owner, count) {
  const line = (n) =>
    `  group${n}:\n    url: https://${owner}.example/${n}\n    pool-size: ${n}\n    enabled: true\n    zones: [a, b]\n`;
  return `fleet:\n${Array.from({ length: count / 5 }, (_, n) => line(n)).join('')}`;
}

/** Gives the key `edition` a new value, in a file that only the first application reads. */
export function edit(edition) {
  writeFileSync(join(folder, `${APPLICATIONS[0]}-prod.yml`), `edition: ${edition}\n${settings('prod', 20)}`);
}

/** Writes 100 shared keys, and for each application 50 keys and 20 more for the profile `prod`. */
export function writeFolder() {
  mkdirSync(folder);
  writeFileSync(join(folder, 'application.yml'), settings('shared', 100));
  for (const name of APPLICATIONS) {
    writeFileSync(join(folder, `${name}.yml`), settings(name, 50));
    writeFileSync(join(folder, `${name}-prod.yml`), settings('prod', 20));
  }
  edit('first');
}

/** Commits the folder to a new repository, and returns the URI at which it is served. */
export async function serveRepository() {
  const repository = join(scratch, 'configuration.git');
  const author = ['-c', 'user.name=Benchmark', '-c', 'user.email=bench@muster.example'];
  const git = (...args) =>
    execFileSync('git', [...author, `--git-dir=${repository}`, `--work-tree=${folder}`, ...args]);
  execFileSync('git', ['init', '--quiet', '--bare', '--initial-branch=main', repository]);
  git('add', '--all');
  git('commit', '--quiet', '--message=Configure the fleet');
  const port = await freePort();
  // `git daemon` would start this program as a child, which would outlive the benchmark.
  const daemon = join(execFileSync('git', ['--exec-path'], { encoding: 'utf8' }).trim(), 'git-daemon');
  spawnOwned(daemon, ['--listen=127.0.0.1', `--port=${port}`, '--export-all', `--base-path=${scratch}`], {
    stdio: 'ignore',
  });
  return `git://127.0.0.1:${port}/configuration.git`;
}
