import { describe, expect, it } from '@jest/globals';
import { parseConfigUrl } from './config-urls.js';
import { FileOwners } from './file-owners.js';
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
  const mayRead = (path: string, label: string, hasFoldersByApplication: boolean) =>
    !new FileOwners(
      ['orders', 'orders-admin', 'billing', 'application-form'],
      hasFoldersByApplication,
    ).foreignFile(new Set(['ORDERS']), { name: 'orders', profiles: 'prod', label }, [path]);

  it.each([
    ['orders.yml', true],
    ['Orders-prod-eu.properties', true],
    ['application-prod.yml', true],
    ['orders/nginx.conf', true],
    ['prod/application.yml', true],
    ['orders-admin.yml', false],
    ['orders-admin-prod.yml', false],
    ['ordersx.yml', false],
    ['application-form.yml', false],
    ['unlisted.yml', false],
    ['nginx.conf', false],
    ['orders-unlisted/nginx.conf', false],
    ['billing/application.yml', false],
    ['billing/orders.yml', false],
    ['orders/billing.yml', false],
  ])('a login for orders may read %s: %s', (path, expected) => {
    expect(mayRead(path, 'main', false)).toBe(expected);
  });

  it.each([
    ['shared/application.yml', 'cart', true],
    ['prod/orders/application.yml', 'main', true],
    ['orders/v2/application.yml', 'v2', true],
    ['cart/application.yml', 'cart', false],
    ['apps/cart/application.yml', 'apps/cart', false],
    ['cart-config/application.yml', 'cart', false],
    ['prod/application.yml', 'main', false],
  ])('where applications have folders, it may read %s with the label %s: %s', (path, label, expected) => {
    expect(mayRead(path, label, true)).toBe(expected);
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
