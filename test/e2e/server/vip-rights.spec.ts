import { afterAll, expect, it } from '@jest/globals';
import { registration } from '../../support/instances.js';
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
