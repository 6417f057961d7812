import { expect } from '@jest/globals';
import { soon } from './http.js';
import type { RegistryApi } from './registry-api.js';

/** Makes each kind of change to a new instance on one node, and waits for it to show on the other. */
export async function expectChangesToFlow(from: RegistryApi, to: RegistryApi, id: string) {
  const path = `apps/FLOW/${id}`;
  const expectOnBoth = (fields: Record<string, unknown>) =>
    soon(async () => {
      expect(await from.instance('FLOW', id)).toMatchObject(fields);
      expect(await to.instance('FLOW', id)).toMatchObject(fields);
    });

  const metadata = { system_version: '007', 'a/b': '<é> & "日本語"' };
  await from.register('FLOW', id, { status: 'STARTING', metadata, lastDirtyTimestamp: '1000' });
  await expectOnBoth({ status: 'STARTING', metadata, lastDirtyTimestamp: '1000' });

  await from.register('FLOW', id, { metadata, lastDirtyTimestamp: '2000' });
  await expectOnBoth({ status: 'UP', lastDirtyTimestamp: '2000' });

  const renewedAt = async () => (await to.instance('FLOW', id)).leaseInfo.lastRenewalTimestamp;
  const before = await renewedAt();
  await soon(() => expect(Date.now()).toBeGreaterThan(before + 10));
  await from.write('PUT', `${path}?status=UP&lastDirtyTimestamp=2000`);
  await soon(async () => expect(await renewedAt()).toBeGreaterThan(before + 5));

  await from.write('PUT', `${path}/metadata?weight=40`);
  await expectOnBoth({ metadata: { ...metadata, weight: '40' } });

  await from.write('PUT', `${path}/status?value=OUT_OF_SERVICE`);
  await expectOnBoth({ status: 'OUT_OF_SERVICE', overriddenStatus: 'OUT_OF_SERVICE' });

  await from.write('DELETE', `${path}/status?value=UP`);
  await expectOnBoth({ status: 'UP', overriddenStatus: 'UNKNOWN' });

  await from.write('DELETE', path);
  await soon(async () => expect(await to.instance('FLOW', id)).toBeUndefined());
  expect(await from.instance('FLOW', id)).toBeUndefined();
}
