import { describe, expect, it } from '@jest/globals';
import { loadConfiguration } from '#config';
import { parseConfigUrl } from './config-urls.js';
import { FileOwners } from './file-owners.js';
import { layoutWarnings } from './source-layout.js';
import { textToEncrypt } from './text-to-encrypt.js';

describe('parseConfigUrl', () => {
  // Each row is how Spring Cloud Config Server 5.1 takes the path.
  it.each([
    ['orders/dev.x', 'environment orders dev.x'],
    ['main/orders-dev.YML', 'environment main orders-dev.YML'],
    ['orders/dev/a-b.yml', 'environment orders dev a-b.yml'],
    ['a(_)b/dev/c(_)d', 'environment a/b dev c/d'],
    ['encrypt/a/b', 'environment encrypt a b'],
    ['orders-admin-dev,eu.yml', 'document orders-admin dev,eu'],
    ['main/orders-dev.json', 'document orders dev main'],
    ['orders/dev/main/a/b', 'file orders dev main'],
    ['orders', undefined],
    ['orders.yml', undefined],
    ['main/orders.yml', undefined],
    ['orders/a-b.yml.bak', undefined],
  ])('takes %s as %s', (path, expected) => {
    const url = parseConfigUrl('GET', path.split('/'));
    expect(url && [url.kind, ...Object.values(url.query!)].join(' ')).toBe(expected);
  });
});

describe('FileOwners', () => {
  const owners = new FileOwners(
    ['orders', 'orders-admin', 'billing', 'application-form', 'team', 'team/shop'],
    ['{application}-config', 'of-{application}-{profile}'],
  );

  // The columns say whether an answer may hold the file, and whether it may be asked for as a plain file.
  it.each([
    ['orders', 'orders.yml', true, true],
    ['orders', 'Orders-prod-eu.properties', true, true],
    ['orders', 'application-prod.yml', true, true],
    ['orders', 'orders/nginx.conf', true, true],
    ['orders', 'orders-config/nginx.conf', true, true],
    ['orders', 'src/main/resources/orders/application.yml', true, true],
    ['orders', 'shared/prod/application.yml', true, false],
    ['orders', 'ordersx.yml', true, false],
    ['orders', 'nginx.conf', true, false],
    ['orders', 'orders-unlisted/nginx.conf', true, false],
    ['orders', 'orders-admin.yml', false, false],
    ['orders', 'orders-admin-prod.yml', false, false],
    ['orders', 'orders.keystore.p12', true, true],
    ['orders', 'orders_prod.env', true, true],
    ['orders', 'application_prod.env', true, false],
    ['orders', 'orders-admin', false, false],
    ['orders', 'orders-admin.keystore.p12', false, false],
    ['orders', 'orders-admin.yml.bak', false, false],
    ['orders', 'orders-admin_prod.env', false, false],
    ['orders', 'application-form.yml', false, false],
    ['orders', 'billing/orders.yml', false, false],
    ['orders', 'orders/billing.yml', false, false],
    ['orders', 'apps/billing-config/application.yml', false, false],
    ['orders', 'of-orders-prod/a.conf', true, true],
    ['orders', 'of-orders-admin-prod/a.conf', false, false],
    ['team/shop', 'team/shop/k.conf', true, true],
    ['team/shop', 'team/shop-config/k.conf', true, true],
    ['team', 'team/shop/k.conf', false, false],
  ])('a login for %s may read %s: %s, %s', (app, path, inAnswer, whole) => {
    const apps = new Set([app.toUpperCase()]);
    expect([
      owners.foreignFile(apps, [path]) === undefined,
      owners.mayReadWhole(apps, path, { filePaths: [path, path], isChosenByName: false }),
    ]).toEqual([inAnswer, whole]);
  });
});

describe('layoutWarnings', () => {
  it.each([
    [{ native: { searchLocations: 'file:./teams/Orders,file:./teams/shared' } }, ['teams/Orders/']],
    [{ native: { searchLocations: 'file:./orders/{application},file:./orders-old' } }, []],
    [{ git: { uri: 'file:///srv/orders', searchPaths: 'shared,orders/{profile}' } }, ['orders/{profile}']],
  ])('of %j name %j', (server, patterns) => {
    const configuration = loadConfiguration({
      options: { spring: { cloud: { config: { server } } } },
      env: {},
    });
    expect(layoutWarnings(configuration, ['orders'])).toEqual(
      patterns.map((pattern) => expect.stringContaining(`${pattern} is named after the application orders`)),
    );
  });
});

describe('textToEncrypt', () => {
  const FORM = 'application/x-www-form-urlencoded';

  it.each([
    [FORM, 'a+b%20é', 'a b é'],
    [FORM, 'a=', 'a'],
    [FORM, 'a=1&b=2+3', 'a=1&b=2+3'],
    [FORM, 'abc==', 'abc=='],
    ['text/plain; charset=UTF-8', 'a+é=', 'a+é='],
    ['text/plain', '{"a":"b"}', '{"a":"b"}'],
    ['text/plain', '{plain}{key:a}b', '{key:a}b'],
  ])('takes the %s body %s as %s', (type, body, text) => {
    expect(textToEncrypt(Buffer.from(body), type)).toBe(text);
  });

  it.each([
    ['', 'must hold'],
    ['100%', 'not a valid form'],
    ['{key:other}text', 'only one key'],
    ['\xff', 'UTF-8'],
  ])('refuses the form "%s"', (body, problem) => {
    expect(() => textToEncrypt(Buffer.from(body, 'latin1'), FORM)).toThrow(problem);
  });
});
