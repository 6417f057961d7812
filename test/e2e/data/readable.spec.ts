import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, describe, expect, it } from '@jest/globals';
import { eventually } from '../../support/eventually.js';
import { readList, sendOddWrites } from '../../support/odd-writes.js';
import { closeAll, startClient } from '../../support/pushed-clients.js';
import { startRegistry } from '../../support/registry-app.js';
import { RegistryHttp } from '../../support/registry-http.js';

const root = mkdtempSync(join(tmpdir(), 'muster-'));
const NOT_REGISTERED = { 'eureka.client.register-with-eureka': false };

afterEach(closeAll);
afterAll(() => rmSync(root, { recursive: true }));

describe('whatever a node accepts, by any route', () => {
  it.each([1, 2])('is read by clients, a peer and the next run (seed %i)', async (seed) => {
    const keys = { 'muster.storage.dir': join(root, `${seed}`) };
    const node = await startRegistry({ keys });
    const reader = { ...NOT_REGISTERED, 'eureka.client.filter-only-up-instances': false };
    const pushed = await startClient(node.url, reader);

    const accepted = await sendOddWrites(node, seed, 400);
    expect(Math.min(...Object.values(accepted))).toBeGreaterThan(0);
    const listed = await readList(node);
    expect(listed.length).toBe(node.core.table.size);
    expect(listed.filter((it) => it.overriddenStatus === 'UP' && it.status !== 'UP')).toEqual([]);
    expect(await readList(node, 'apps', 'xml')).toEqual(listed);
    expect(await readList(node, 'apps/delta')).toEqual(listed);

    for (const { client } of [pushed, await startClient(node.url, reader)]) {
      const seen = () =>
        client.getInstances('odd').map(({ instanceId, status }) => `${instanceId} ${status}`);
      const odd = listed.filter(({ vipAddress }) => vipAddress === 'odd');
      await eventually(() =>
        expect(seen().sort()).toEqual(odd.map(({ id, status }) => `${id} ${status}`).sort()),
      );
    }

    const peer = await startRegistry({
      keys: { ...NOT_REGISTERED, 'eureka.client.service-url.defaultZone': node.url },
    });
    await eventually(async () => expect(await readList(peer)).toEqual(listed));
    await Promise.all([peer.close(), node.close()]);
    expect(await readList(await startRegistry({ keys }))).toEqual(listed);
  });
});

describe('a login with only the role register', () => {
  it('reports its own status, but neither sets nor removes an override', async () => {
    const tokens = ['register', 'operate'].flatMap((role, n) =>
      Object.entries({ name: role, token: `token-of-${role}`, roles: `read,${role}` }).map(([key, value]) => [
        `muster.security.tokens[${n}].${key}`,
        value,
      ]),
    );
    const { url } = await startRegistry({ keys: Object.fromEntries(tokens) });
    const asPeer = { 'x-netflix-discovery-replication': 'true' };
    const service = new RegistryHttp(url, { ...asPeer, authorization: 'Bearer token-of-register' });
    const operator = new RegistryHttp(url, { authorization: 'Bearer token-of-operate' });
    const shown = async () => {
      const { status, overriddenStatus } = (await service.json('apps/A/i')).instance;
      return `${status} ${overriddenStatus}`;
    };

    await service.register('A', 'i', { overriddenStatus: 'DOWN' });
    await service.register('A', 'i', { overriddenstatus: 'OUT_OF_SERVICE' });
    await service.send('PUT', 'apps/A/i?overriddenstatus=DOWN&lastDirtyTimestamp=1800000000000');
    await service.register('A', 'i', { overriddenStatus: 'DOWN', lastDirtyTimestamp: 5 });
    await service.send('PUT', 'apps/A/i?lastDirtyTimestamp=5');
    expect(await service.status('PUT', 'apps/A/i/status?value=DOWN')).toBe(403);
    expect(await shown()).toBe('UP UNKNOWN');

    await operator.send('PUT', 'apps/A/i/status?value=OUT_OF_SERVICE');
    await service.register('A', 'i', { overriddenStatus: 'UP' });
    expect(await service.status('DELETE', 'apps/A/i/status')).toBe(403);
    expect(await shown()).toBe('OUT_OF_SERVICE OUT_OF_SERVICE');
    await service.register('A', 'i', { status: 'DOWN' });
    expect(await shown()).toBe('DOWN OUT_OF_SERVICE');
  });
});
