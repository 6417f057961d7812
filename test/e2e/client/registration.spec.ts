import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { instanceOn, registrationContract } from '../../support/registration-contract.js';
import { closeRegistries, startRegistry, type RegistryApp } from '../../support/registry-app.js';

afterAll(closeRegistries);

describe('a registration on Muster', () => {
  let registry: RegistryApp;
  beforeAll(async () => {
    registry = await startRegistry();
  });

  registrationContract(() => registry.url);

  it('comes back at once when another process, of any kind, withdraws it', async () => {
    const { start, expectListed, operate } = instanceOn(registry.url);
    const { registration } = await start();
    registration.setMetadata({ seen: 'yes' });
    await expectListed({ metadata: { seen: 'yes' } });
    await operate('DELETE', '');
    await expectListed({ status: 'UP' });
  });

  it('follows setStatus for a login that may only register', async () => {
    const users = [
      ['service', 'register'],
      ['operator', 'read'],
    ].flatMap(([name, roles], index) =>
      Object.entries({ name, roles, password: 'secret' }).map(([key, value]) => [
        `muster.security.users[${index}].${key}`,
        value,
      ]),
    );
    const { url } = await startRegistry({ keys: Object.fromEntries(users) });
    const { start, expectListed, listed } = instanceOn(url, {
      authorization: `Basic ${btoa('operator:secret')}`,
    });
    const { registration, close } = await start({
      'eureka.client.fetch-registry': false,
      'eureka.instance.initial-status': 'OUT_OF_SERVICE',
      'muster.client': { username: 'service', password: 'secret' },
    });
    await expectListed({ status: 'OUT_OF_SERVICE' });
    for (const status of ['UP', 'OUT_OF_SERVICE'] as const) {
      registration.setStatus(status);
      await expectListed({ status });
    }
    await close();
    expect(await listed()).toBeUndefined();
  });
});
