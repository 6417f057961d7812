import { execFileSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it } from '@jest/globals';
import { ServedFolder, tokenKeys } from '../support/config-server.js';
import { closeRegistries, startRegistry } from '../support/registry-app.js';

const SERVER = 'spring.cloud.config.server';
const folders: ServedFolder[] = [];

/** Makes a Git repository. The files that are only named hold `a: 1`. */
function repository(names: string[], texts: Record<string, string> = {}, links: Record<string, string> = {}) {
  const folder = new ServedFolder({ ...Object.fromEntries(names.map((name) => [name, 'a: 1'])), ...texts });
  folders.push(folder);
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(folder.path, name));
  for (const command of ['init -q -b main', 'add -A', '-c user.name=a -c user.email=a@a commit -qm files'])
    execFileSync('git', command.split(' '), { cwd: folder.path });
  return folder.path;
}

async function serve(keys: Record<string, string>) {
  const { port } = await startRegistry({
    keys: {
      ...Object.fromEntries(Object.entries(keys).map(([key, value]) => [`${SERVER}.${key}`, value])),
      ...tokenKeys({
        shop: { roles: 'config', apps: 'orders,team/shop' },
        others: { roles: 'config', apps: 'billing,orders-admin' },
      }),
    },
  });
  const get = async (path: string) => {
    const headers = { authorization: 'Bearer shop' };
    const answer = await fetch(`http://127.0.0.1:${port}/config/${path}`, { headers });
    return `${answer.status} ${await answer.text()}`;
  };
  const expectStatuses = async (expected: Record<string, number>) => {
    const asked = Object.keys(expected).map(async (path) => [path, parseInt(await get(path))]);
    expect(Object.fromEntries(await Promise.all(asked))).toEqual(expected);
  };
  return { get, expectStatuses };
}

afterEach(async () => {
  await closeRegistries();
  for (const folder of folders.splice(0)) folder.remove();
});

describe.each(['git', 'native'])('a limited login, with a %s source', (kind) => {
  const source = (path: string, patterns: string[]): Record<string, string> =>
    kind === 'git'
      ? { 'git.uri': path, 'git.search-paths': patterns.join() }
      : { 'native.search-locations': ['', ...patterns].map((each) => `file:${path}/${each}`).join() };

  it('reads what the search patterns select for it', async () => {
    const path = repository([
      'shared/prod/application.yml',
      'src/main/resources/orders/application.yml',
      'orders-config/nginx.conf',
      'billing-config/orders.conf',
      'team/shop/k.conf',
      'cart/application.yml',
    ]);
    const patterns = [
      'shared/{profile}',
      'src/main/resources/{application}',
      '{application}',
      '{application}-config',
    ];
    const { expectStatuses } = await serve(source(path, patterns));
    await expectStatuses({
      'orders/prod': 200,
      'orders/prod/main': 200,
      'orders/prod/main/nginx.conf': 200,
      'team(_)shop/prod/main/k.conf': 200,
      'orders/prod/main/billing-config/orders.conf': 403,
      'orders/prod/main/cart/application.yml': 403,
    });
  }, 30_000);

  it("is not led to another's files by an import or a link, and does not learn which exist", async () => {
    const imports =
      'billing/public.yml,optional:env/${spring.profiles.active}.yml,optional:${spring.profiles.active}/';
    const path = repository(
      [
        'billing/public.yml',
        'billing/application.yml',
        'billing/key.pem',
        'env/orders-admin.yml',
        'env/prod.yml',
        'lib/orders.yml',
        'lib/orders-admin.yml',
      ],
      {
        'application.yml': `spring.config.import: ${imports}`,
        'orders-lib.yml': 'spring.config.import: lib/orders.yml',
      },
      { pay: 'billing', 'orders.pem': 'env/../pay/key.pem' },
    );
    const { get, expectStatuses } = await serve(source(path, []));
    await expectStatuses({
      'orders/prod': 200,
      'orders/lib': 200,
      'orders/lib,admin': 403,
      'orders/orders-admin': 403,
      'orders/billing': 403,
      'orders-billing.yml': 403,
      'orders/pay': 403,
      'orders/x/main/pay/application.yml': 403,
      'orders/x/main/orders.pem': 403,
      'orders/x/main/orders.txt': 404,
    });
    expect(await get('orders/pay')).toMatch(/billing\/application.yml, which is another .* rename/);
    const existing = await get('orders/x/main/billing/key.pem');
    expect(await get('orders/x/main/billing/none.pem')).toBe(existing.replace('key', 'none'));
  }, 30_000);
});

it('chooses a repository by the name alone, and gives the login all of its own', async () => {
  const { get, expectStatuses } = await serve({
    'git.uri': repository(['application.yml']),
    'git.repos.billing.pattern': '*billing*',
    'git.repos.billing.uri': repository([], { 'application.yml': 'a: s3cret' }),
    'git.repos.dev.pattern': '*/dev',
    'git.repos.dev.uri': repository(['nginx.conf']),
    'git.repos.own.pattern': 'orders/prod',
    'git.repos.own.uri': repository(['nginx.conf']),
  });
  expect(await get('orders-billing.properties')).toBe('200 a: 1');
  await expectStatuses({ 'orders/prod/main/nginx.conf': 200, 'orders/dev/main/nginx.conf': 403 });
}, 30_000);
