import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { useSources } from '../support/config-sources.js';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { stopPrograms } from '../support/processes.js';
import { TestRepository } from './support/git-remotes.js';

const scratch = useSources();

describe("a standalone server's temporary Git folder", () => {
  afterEach(stopPrograms);

  it('is removed by the next start after a kill, never while its owner lives, and at SIGHUP', async () => {
    const repo = new TestRepository(join(scratch.path, 'repo'));
    repo.commit({ 'orders.yml': 'a: 1' });
    const TMPDIR = join(scratch.path, 'tmp');
    mkdirSync(TMPDIR);
    const folders = () => readdirSync(TMPDIR).filter((name) => name.startsWith('muster-git-'));
    const start = async () => {
      const before = folders();
      const args = [
        `--spring.cloud.config.server.git.uri=${repo.path}`,
        '--muster.security.anonymous-roles=config',
      ];
      const { url, program } = await startMuster(args, { env: { TMPDIR } });
      expect((await fetch(new URL('/config/orders/default', url))).status).toBe(200);
      return { program, folder: folders().find((name) => !before.includes(name)) };
    };
    const [living, killed] = [await start(), await start()];
    killed.program.child.kill('SIGKILL');
    await killed.program.exited;
    expect(folders()).toHaveLength(2);

    const next = await start();
    await eventually(() => expect(new Set(folders())).toEqual(new Set([living.folder, next.folder])));
    next.program.child.kill('SIGHUP');
    await next.program.exited;
    expect([next.program.child.exitCode, folders()]).toEqual([0, [living.folder]]);
  }, 90_000);
});
