import { afterAll, expect, it } from '@jest/globals';
import { eventually } from '../../support/eventually.js';
import { FakeClock } from '../../support/fake-clock.js';
import { closeRegistries, startRegistry } from '../../support/registry-app.js';

afterAll(closeRegistries);

it('takes a change out of the delta, and not out of the registry, once its retention has ended', async () => {
  const clock = new FakeClock();
  const keys = {
    'eureka.server.retention-time-in-m-s-in-delta-queue': 5000,
    'eureka.server.delta-retention-timer-interval-in-ms': 1000,
  };
  const registry = await startRegistry({ keys, clock });
  await registry.register('ORDERS', 'old');
  clock.advance(5001);
  await registry.register('ORDERS', 'new');

  await eventually(async () => expect(await registry.listed('apps/delta')).toEqual({ 'ORDERS/new': 'UP' }));
  expect(await registry.listed()).toEqual({ 'ORDERS/old': 'UP', 'ORDERS/new': 'UP' });
});
