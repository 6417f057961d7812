import { afterAll, expect, it } from '@jest/globals';
import { anInstance, registration } from '../../support/instances.js';
import { eventually } from '../../support/eventually.js';
import { FakeClock } from '../../support/fake-clock.js';
import { closeRegistries, startRegistry } from '../../support/registry-app.js';
import { RegistryHttp } from '../../support/registry-http.js';

afterAll(closeRegistries);

it("a login's apps bind the secure VIP as they bind the plain one", async () => {
  const token = { name: 'shop', token: 'of-shop', roles: 'read,register', apps: 'cart,basket' };
  const keys = Object.entries(token).map(([key, value]) => [`muster.security.tokens[0].${key}`, value]);
  const { url } = await startRegistry({ keys: Object.fromEntries(keys) });
  const shop = new RegistryHttp(url, { authorization: 'Bearer of-shop' });
  for (const field of ['vipAddress', 'secureVipAddress']) {
    for (const vip of ['billing', 'cart,billing', 'BILLING, cart']) {
      const { status, text } = await shop.send(
        'POST',
        'apps/CART',
        registration('CART', 'c1', { [field]: vip }),
      );
      expect([field, vip, status, text]).toEqual([
        field,
        vip,
        400,
        expect.stringMatching(/VIP billing is not/i),
      ]);
    }
    await shop.register('CART', field, { [field]: 'Cart, basket' });
  }
  expect(await shop.listed()).toEqual({ 'CART/vipAddress': 'UP', 'CART/secureVipAddress': 'UP' });
});

it('a limited login is believed that an instance is unreachable only for its own applications', async () => {
  const token = { name: 'toy', token: 'of-toy', roles: 'read,register', apps: 'toy' };
  const keys = Object.entries(token).map(([key, value]) => [`muster.security.tokens[0].${key}`, value]);
  const { url, core } = await startRegistry({ keys: Object.fromEntries(keys) });
  const believed = [];
  core.reports.findings.subscribe(({ record }) => believed.push(record.app));
  const instances = ['TOY', 'ORDERS'].map((app) => {
    core.registry.register(anInstance({ app, id: 'a' }));
    return { app, instanceId: 'a', finding: 'port-closed' };
  });
  await new RegistryHttp(url, { authorization: 'Bearer of-toy' }).send('POST', 'muster/failure-reports', {
    instances,
  });
  expect(believed).toEqual(['TOY']);
});

it("a limited login's silent registrations stop the eviction of no other application", async () => {
  const clock = new FakeClock();
  const token = { name: 'toy', token: 'of-toy', roles: 'register', apps: 'toy' };
  const keys = Object.entries(token).map(([key, value]) => [`muster.security.tokens[0].${key}`, value]);
  const { url, core, logs } = await startRegistry({
    clock,
    keys: { ...Object.fromEntries(keys), 'spring.security.user.password': 'secret' },
  });
  const admin = new RegistryHttp(url, { authorization: `Basic ${btoa('user:secret')}` });
  await admin.register('ORDERS', 'dead');
  for (const id of 'abcd')
    await new RegistryHttp(url, { authorization: 'Bearer of-toy' }).register('TOY', id);
  for (let second = 0; second < 92; second++) {
    clock.advance(1000);
    core.evictor.sweepOnce();
  }
  expect(await admin.status('GET', 'apps/ORDERS/dead')).toBe(404);
  await eventually(() => expect(logs.join()).toContain('so eviction has stopped for TOY.'));
});
