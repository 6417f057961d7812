import { expect } from '@jest/globals';
import { HealthCheckHandler } from '#discovery-client/index';
import { muster } from './command.js';
import { eventually } from './eventually.js';
import { instanceOn } from './registration-contract.js';

/**
 * Starts a Nest service with the status `OUT_OF_SERVICE` on the registry at `url`, and checks that `muster restore`
 * puts it into service and that its own health check decides its status from then on. Call `closeInstances`
 * afterwards.
 */
export async function expectAdmission(url: string) {
  const { start, listed, expectListed } = instanceOn(url);
  let health = 'UP';
  const { registration } = await start(
    {
      'eureka.instance.initial-status': 'OUT_OF_SERVICE',
      'eureka.instance.lease-renewal-interval-in-seconds': 1,
      'eureka.client.instance-info-replication-interval-seconds': 1,
    },
    [{ provide: HealthCheckHandler, useValue: { getStatus: () => health } }],
  );
  const run = (command: string) =>
    muster([command, 'contract', registration.instance.instanceId, '--url', url]);
  expect(await run('restore')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('OUT_OF_SERVICE -> UP'),
  });

  registration.setMetadata({ registered: 'again' });
  await expectListed({ metadata: { registered: 'again' } });
  const renewedAt = async () => (await listed()).leaseInfo.lastRenewalTimestamp;
  const before = await renewedAt();
  await eventually(async () => expect(await renewedAt()).toBeGreaterThan(before));
  expect((await listed()).status).toBe('UP');

  health = 'DOWN';
  await expectListed({ status: 'DOWN' });
  expect(await run('restore')).toMatchObject({ code: 1, stderr: expect.stringContaining('is DOWN, not UP') });
  health = 'UP';
  await expectListed({ status: 'UP' });

  health = 'DOWN';
  await expectListed({ status: 'DOWN' });
  expect((await run('drain')).code).toBe(0);
  expect((await run('restore')).code).toBe(1);
  expect((await listed()).status).toBe('DOWN');
}
