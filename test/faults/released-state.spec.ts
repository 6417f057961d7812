import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { whenOpen } from '../support/cluster-contract.js';
import { eventually } from '../support/eventually.js';
import { FakeClock } from '../support/fake-clock.js';
import { freePort } from '../support/processes.js';
import { startRegistry } from '../support/registry-app.js';
import { expectHealth, openNode, stopEverything } from './redis/nodes.js';
import { PATIENCE_MS, RedisServer } from './redis/servers.js';

const FIXTURES = new URL('fixtures/release-0.1.0/', import.meta.url);
let dir: string;

beforeEach(() => {
  dir = mkdtempSync(join(tmpdir(), 'muster-released-'));
  cpSync(FIXTURES, dir, { recursive: true });
});

afterEach(async () => {
  await stopEverything();
  rmSync(dir, { recursive: true, force: true });
});

const byId = ({ applications }) =>
  Object.fromEntries(
    applications.application.flatMap((app) => app.instance).map((each) => [each.instanceId, each]),
  );
const listedBy = async (node) => byId(await node.json('apps'));

/**
 * Returns the instances that release 0.1.0 listed when the fixture was recorded. Two things are expected to differ today:
 * the time of the last heartbeat, and one timestamp that was too large for a Java long and is now capped.
 */
function recorded(name) {
  const listed = byId(JSON.parse(readFileSync(join(dir, `${name}.json`), 'utf8')));
  expect(Object.keys(listed)).toHaveLength(11);
  listed['huge-timestamp'].lastDirtyTimestamp = '9200000000000000000';
  for (const { leaseInfo } of Object.values<any>(listed)) leaseInfo.lastRenewalTimestamp = expect.any(Number);
  return listed;
}

describe('what release 0.1.0 wrote', () => {
  it('to a state folder opens whole, takes an edit and opens again', async () => {
    const expected = recorded('listed-with-folder');
    const clock = new FakeClock(Number(expected.plain.lastUpdatedTimestamp) + 10_000);
    const start = () => startRegistry({ clock, keys: { 'muster.storage.dir': join(dir, 'state') } });
    const node = await start();
    await whenOpen(node);
    expect(await listedBy(node)).toEqual(expected);
    const left = ['cancelled', 'expired'].map((id) => node.core.tombstones.get('ORDERS', id)?.evicted);
    expect(left).toEqual([false, true]);

    expect(await node.status('DELETE', 'apps/ORDERS/drained/status')).toBe(200);
    await node.close();
    const next = await start();
    await whenOpen(next);
    expect(await listedBy(next)).toEqual({ ...expected, drained: expect.objectContaining({ status: 'UP' }) });
  });

  it('to Redis opens whole, and takes an edit that another node sees', async () => {
    const expected = recorded('listed-with-redis');
    const { url } = await new RedisServer(await freePort(), ['save ""'], [], dir).says(/Ready to accept/);
    const node = await openNode(url, {}, { 'muster.cluster.start-wait': '30s' });
    expect(await listedBy(node)).toEqual(expected);

    expect(await node.status('DELETE', 'apps/ORDERS/drained/status')).toBe(200);
    const other = await openNode(url);
    const edited = { ...expected, drained: expect.objectContaining({ status: 'UP' }) };
    await eventually(async () => expect(await listedBy(other)).toEqual(edited), PATIENCE_MS);
    await expectHealth([node, other], { status: 'UP' });
  });
});
