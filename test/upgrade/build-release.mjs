// Builds the latest release of Muster from the Git history into `.cache`, unless it has been built there already.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const COMMIT = 'f949ecf';
const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
const SERVICES = 'test/faults/support';

export const RELEASE = join(PROJECT, '.cache', `release-${COMMIT}`);

export default function buildRelease() {
  if (!existsSync(join(RELEASE, 'dist/apps/registry/main.js'))) {
    rmSync(RELEASE, { recursive: true, force: true });
    mkdirSync(RELEASE, { recursive: true });
    const input = execFileSync('git', ['archive', COMMIT], { cwd: PROJECT, maxBuffer: 2 ** 28 });
    execFileSync('tar', ['-x'], { cwd: RELEASE, input });
    execFileSync('npm', ['ci', '--no-audit', '--no-fund'], { cwd: RELEASE, stdio: 'inherit' });
  }
  // The current test services are copied into the release's folder, where their imports resolve to the release's
  // client.
  cpSync(join(PROJECT, SERVICES), join(RELEASE, SERVICES), { recursive: true });
}
