// Tests splits through an upgrade and a rollback, between the latest release ("old"), which knows no splits, and the
// current code ("new").
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, expect, it, jest } from '@jest/globals';
import { PATIENCE_MS, startRedis } from '../faults/redis/servers.js';
import { whenOpen } from '../support/cluster-contract.js';
import { eventually } from '../support/eventually.js';
import { type MusterSetup, startMuster } from '../support/muster-process.js';
import { urlAt } from '../support/peer-keys.js';
import { freePort, stopPrograms } from '../support/processes.js';
import type { RegistryHttp } from '../support/registry-http.js';
import { canary, holdCanary } from '../support/split-records.js';
import { RELEASE } from './build-release.mjs';

const OLD = { root: RELEASE };
const NEW = {};
const SPLIT = 'muster/splits/SHOP';
const HELD = { 'SHOP/stable': 'UP', 'SHOP/canary': 'OUT_OF_SERVICE' };
const BOTH_UP = { 'SHOP/stable': 'UP', 'SHOP/canary': 'UP' };
const TROUBLE = /has lost|Skipped|Left out|damaged|Out of step/;
const EARLIER = 'A node of an earlier Muster release in this cluster does not follow splits';

jest.setTimeout(3 * PATIENCE_MS);
afterEach(stopPrograms);

async function open(args: string[], setup: MusterSetup) {
  const node = await startMuster(args, setup);
  await whenOpen(node);
  return node;
}

const expectListed = (node: RegistryHttp, wanted: object) =>
  eventually(async () => expect(await node.listed()).toEqual(wanted), PATIENCE_MS);

it('a folder with a split opens whole after a rollback, and has the split again after the next upgrade', async () => {
  const dir = mkdtempSync(join(tmpdir(), 'muster-upgrade-'));
  const args = [`--muster.storage.dir=${dir}`];
  try {
    const first = await open(args, NEW);
    await holdCanary(first, 'SHOP');
    await first.program.stop('SIGKILL');
    const saved = readFileSync(join(dir, 'splits.log'));

    const old = await open(args, OLD);
    expect(await old.listed()).toEqual(BOTH_UP);
    await old.register('STOCK', 's1');
    await old.program.stop();
    expect(old.program.output).not.toMatch(TROUBLE);
    expect(readFileSync(join(dir, 'splits.log'))).toEqual(saved);

    expect(await (await open(args, NEW)).listed()).toEqual({ ...HELD, 'STOCK/s1': 'UP' });
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
});

it.each(['peers', 'Redis'])(
  'nodes joined by %s keep a split while one is rolled back and forward',
  async (kind) => {
    const ports = [await freePort(), await freePort(), await freePort()];
    const args = [
      kind === 'Redis'
        ? `--muster.cluster.redis.url=${(await startRedis()).url}`
        : `--eureka.client.service-url.defaultZone=${ports.map((port) => urlAt(port)).join()}`,
      '--eureka.client.register-with-eureka=false',
      '--muster.cluster.start-wait=1s',
    ];
    // The old node has been serving longest, so it is the one that a starting peer copies from.
    const old = await open(args, { ...OLD, port: ports[0] });
    const first = await open(args, { ...NEW, port: ports[1] });
    await holdCanary(first, 'SHOP');
    await expectListed(old, BOTH_UP);
    await eventually(
      async () => expect((await first.json(SPLIT)).warnings.join()).toContain(EARLIER),
      PATIENCE_MS,
    );
    const second = await open(args, { ...NEW, port: ports[2] });
    await expectListed(second, HELD);

    expect(await second.status('PUT', SPLIT, canary(10))).toBe(200);
    await expectListed(first, BOTH_UP);
    await old.register('SHOP', 'later', { metadata: { version: '2' } });
    expect(await first.status('PUT', SPLIT, canary(0))).toBe(200);
    const wanted = { ...HELD, 'SHOP/later': 'OUT_OF_SERVICE' };
    await expectListed(second, wanted);
    expect(old.program.output + first.program.output).not.toMatch(TROUBLE);
    expect(first.program.output.split(EARLIER)).toHaveLength(2);

    await old.program.stop();
    const upgraded = await open(args, { ...NEW, port: ports[0] });
    expect(await upgraded.listed()).toEqual(wanted);
    expect(first.program.output).not.toContain('Java');
  },
);

it('a Redis with a split opens whole after a rollback, and has the split again after the next upgrade', async () => {
  const args = [`--muster.cluster.redis.url=${(await startRedis()).url}`, '--muster.cluster.start-wait=0'];
  const first = await open(args, NEW);
  await holdCanary(first, 'SHOP');
  await first.program.stop();

  const old = await open(args, OLD);
  expect(await old.listed()).toEqual(BOTH_UP);
  await old.program.stop();

  const again = await open(args, NEW);
  expect(await again.listed()).toEqual(HELD);
  expect(old.program.output + again.program.output).not.toMatch(TROUBLE);
});
