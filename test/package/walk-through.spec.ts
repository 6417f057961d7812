import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it } from '@jest/globals';
import { WalkThrough } from '../support/walk-through.js';
import { env, packedTarball } from './hosts.js';

const folder = mkdtempSync(join(tmpdir(), 'muster-walk-'));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

it('two Nest services call each other, as the manual says', async () => {
  // The manual's commands install the package that MUSTER names. Setting that variable to a git URL tests such an
  // install instead of the tarball, and takes longer because npm must build the package.
  const walk = new WalkThrough(folder, {
    MUSTER: packedTarball(),
    ...env,
    npm_config_prefer_offline: 'true',
  });
  expect(await walk.follow('docs/getting-started.md', [8761, 3000, 3001, 3002])).toBe(4);
}, 600_000);
