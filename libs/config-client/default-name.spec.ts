import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from '@jest/globals';
import { defaultName } from './default-name.js';

const top = mkdtempSync(join(tmpdir(), 'muster-name-'));
afterAll(() => rmSync(top, { recursive: true }));

function folderWith(files: Record<string, unknown>) {
  const folder = mkdtempSync(join(top, 'app-'));
  for (const [name, content] of Object.entries(files))
    writeFileSync(join(folder, name), JSON.stringify(content));
  return folder;
}

const app = (root: string) => ({ type: 'application', root, sourceRoot: `${root}/src` });
const library = { type: 'library', root: 'libs/shared' };
const manifest = { 'package.json': { name: '@acme/shop' } };

describe('the default name', () => {
  const monorepo = folderWith({
    ...manifest,
    'nest-cli.json': {
      monorepo: true,
      ...app('apps/orders'),
      projects: {
        orders: app('apps/orders'),
        billing: app('apps/billing'),
        'billing-jobs': app('apps/billing-jobs'),
        mailer: app('./services/mail/'),
        library,
      },
    },
  });

  it.each([
    ['dist/apps/billing/main.js', 'billing'],
    ['dist/apps/billing/main', 'billing'],
    ['dist/apps/billing/src/main.js', 'billing'],
    ['dist/apps/billing/apps/billing/src/main.js', 'billing'],
    ['apps/billing/src/main.ts', 'billing'],
    ['dist/apps/billing-jobs/main.js', 'billing-jobs'],
    ['dist/apps/orders/main.js', 'orders'],
    ['build/services/mail/main.js', 'mailer'],
  ])('of %s in a monorepo is %s, from any working folder', (script, name) => {
    expect(defaultName(monorepo, script)).toEqual({ name, isShared: false });
    expect(defaultName(top, join(monorepo, script))).toEqual({ name, isShared: false });
  });

  it('is known to be shared when the script is in no project', () => {
    expect(defaultName(monorepo, 'dist/main.js')).toEqual({ name: 'shop', isShared: true });
  });

  it("is the project's in an image that has no nest-cli.json", () => {
    expect(defaultName(folderWith(manifest), 'dist/apps/billing/main').name).toBe('billing');
  });

  it.each([{ sourceRoot: 'src' }, { projects: { library } }, { projects: { odd: null } }, null])(
    "is the package's beside the nest-cli.json %j",
    (config) => {
      const folder = folderWith({ ...manifest, 'nest-cli.json': config });
      expect(defaultName(folder, 'dist/src/main.js')).toEqual({ name: 'shop', isShared: false });
    },
  );
});
