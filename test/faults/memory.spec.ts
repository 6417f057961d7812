import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { request } from 'undici';
import { eventually } from '../support/eventually.js';
import { registration } from '../support/instances.js';
import { type MusterProcess, spawnMuster, startMuster } from '../support/muster-process.js';
import { stopPrograms } from '../support/processes.js';
import { startRedis } from './redis/servers.js';

const SMALL_HEAP = { NODE_OPTIONS: '--max-old-space-size=96' };
const LARGE_HEAP = { NODE_OPTIONS: '--max-old-space-size=1024' };
const LISTS = ['apps', 'apps/delta', 'apps/BIG', 'vips/big'];

let cwd: string;

jest.setTimeout(180_000);
beforeEach(() => {
  cwd = mkdtempSync(join(tmpdir(), 'muster-'));
});
afterEach(async () => {
  await stopPrograms();
  rmSync(cwd, { recursive: true });
});

const start = (env: Record<string, string>) => startMuster(['--muster.storage.dir=state'], { cwd, env });
const big = (id: string, filler = 'x', length = 250_000) =>
  registration('BIG', id, { metadata: { blob: id.padEnd(length, filler) } });
const ids = async (node: MusterProcess) => Object.keys(await node.listed()).sort();

/** Returns the name and checksum of each file in the state folder. */
function savedFiles() {
  const dir = join(cwd, 'state');
  return readdirSync(dir).map((name) => [
    name,
    createHash('sha1')
      .update(readFileSync(join(dir, name)))
      .digest('hex'),
  ]);
}

async function stop({ program }: MusterProcess) {
  program.child.kill('SIGTERM');
  await program.exited;
}

async function registerBig(node: MusterProcess, count: number) {
  const answers = [];
  for (let n = 0; n < count; n++) answers.push(await node.send('POST', 'apps/BIG', big(`b${n}`)));
  return answers;
}

/**
 * Runs `work` while the node is in normal use: a client follows its change stream, its lists are fetched in every
 * format, and an instance sends heartbeats.
 */
async function whileInUse(node: MusterProcess, work: () => Promise<void>) {
  const { body: stream } = await request(`${node.url}muster/watch`);
  await once(
    stream.on('error', () => {}),
    'data',
  );
  stream.resume();
  const statuses = new Set<number>();
  let done = false;
  const working = work().finally(() => {
    done = true;
  });
  const reading = async () => {
    for (let n = 0; !done || n < 16; n++) {
      const headers = {
        accept: n & 4 ? 'application/xml' : 'application/json',
        'accept-encoding': n & 8 ? 'gzip' : 'identity',
      };
      const { statusCode, body } = await request(node.url + LISTS[n % 4], { headers });
      await once(body.resume(), 'end');
      if (statusCode !== 404) statuses.add(statusCode);
      statuses.add(await node.status('PUT', 'apps/SMALL/steady'));
      await sleep(20);
    }
  };
  await Promise.all([working, reading()]).catch((error) => {
    throw new Error(node.program.output.slice(-2000), { cause: error });
  });
  stream.destroy();
  expect([...statuses]).toEqual([200]);
}

describe('a node with a heap of 96 MB', () => {
  it('refuses what does not fit, serves on, and starts again', async () => {
    const node = await start(SMALL_HEAP);
    await node.register('SMALL', 'steady');
    await whileInUse(node, async () => {
      const answers = await registerBig(node, 300);
      expect(answers.filter(({ status }) => status === 204).length).toBeGreaterThan(100);
      expect(answers.at(-1)).toMatchObject({
        status: 429,
        text: expect.stringContaining('muster.limits.max-registry-bytes'),
      });
      await node.register('SMALL', 'late');
      // Removed instances must not accumulate in memory either. The new instances are filled with apostrophes, which
      // take six times their length in XML, and that must not exhaust the heap.
      for (let n = 0; n < 150; n++) {
        await node.send('DELETE', n === 0 ? 'apps/BIG/b0' : `apps/BIG/c${n - 1}`);
        expect(await node.status('POST', 'apps/BIG', big(`c${n}`, "'"))).toBe(204);
      }
    });
    expect(node.program.output.match(/Refused BIG/g)?.length).toBeGreaterThan(0);

    const before = await ids(node);
    await stop(node);
    const again = await start(SMALL_HEAP);
    await whileInUse(again, async () => expect(await ids(again)).toEqual(before));
  });

  it('does not start from a folder that is too large, which opens whole on the heap that the message names', async () => {
    const large = await start(LARGE_HEAP);
    await registerBig(large, 300);
    await large.register('SMALL', 'steady');
    await large.send('PUT', 'apps/BIG/b0/status?value=OUT_OF_SERVICE');
    const listed = await large.listed();
    await stop(large);
    const before = savedFiles();

    const refused = spawnMuster(['--muster.storage.dir=state'], { cwd, env: SMALL_HEAP });
    expect(await refused.exited).toBe(1);
    expect(refused.output).toMatch(/Muster cannot start: the registry saved in .* needs about 7\d MiB/);
    expect(savedFiles()).toEqual(before);

    const node = await start({ NODE_OPTIONS: /NODE_OPTIONS=(\S+)/.exec(refused.output)![1]! });
    await whileInUse(node, async () => {
      expect(await node.listed()).toEqual(listed);
      expect(await node.status('POST', 'apps/BIG', big('one-more'))).toBe(204);
    });
  });

  it('starts from a folder whose registry was once too large, and has shrunk since', async () => {
    const large = await start(LARGE_HEAP);
    await registerBig(large, 300);
    // The edit is acknowledged only once all the registrations are in the file.
    await large.send('PUT', 'apps/BIG/b299/status?value=OUT_OF_SERVICE');
    for (let n = 0; n < 200; n++) await large.send('DELETE', `apps/BIG/b${n}`);
    const listed = await large.listed();
    await stop(large);

    expect(await (await start(SMALL_HEAP)).listed()).toEqual(listed);
  });

  it('stays up, though full, beside a region whose list is too large', async () => {
    const region = await startMuster([], { env: LARGE_HEAP });
    await registerBig(region, 30);
    const node = await startMuster(
      [
        `--eureka.server.remote-region-urls-with-name.east=${region.url}`,
        '--eureka.server.remote-region-registry-fetch-interval=1',
      ],
      { env: SMALL_HEAP },
    );
    await node.register('SMALL', 'steady');
    await eventually(async () => expect(await node.status('GET', 'apps/BIG/b29')).toBe(200), 60_000);
    expect((await registerBig(node, 130)).at(-1)?.status).toBe(429);
    await whileInUse(node, async () => {
      await registerBig(region, 130);
      await eventually(() => expect(node.program.output).toContain('Cannot fetch the region east'), 60_000);
    });
  });

  it.each(['a peer', 'Redis'])('takes what fits from %s', async (source) => {
    const redis = source === 'Redis' ? [`--muster.cluster.redis.url=${(await startRedis()).url}`] : [];
    const large = await startMuster(redis, { env: LARGE_HEAP });
    await registerBig(large, 300);
    await large.register('SMALL', 'steady');
    const peers = [
      `--eureka.client.service-url.defaultZone=${large.url}`,
      '--eureka.client.register-with-eureka=false',
    ];
    const node = await startMuster(source === 'Redis' ? redis : peers, { env: SMALL_HEAP });
    await eventually(async () => expect(await ids(node)).toContain('SMALL/steady'), 60_000, 500);
    await whileInUse(node, () => sleep(3000));
    expect(node.program.output).toContain('muster.limits.max-registry-bytes');
  });
});
