import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Redis } from 'ioredis';
import { selfSigned } from '../../support/certificates.js';
import { eventually } from '../../support/eventually.js';
import { freePort, Program } from '../../support/processes.js';
import { allUp, expectHealth, expectListed, openNode, startNode, stopEverything } from './nodes.js';
import { MASTER, PATIENCE_MS, RedisServer, startRedis } from './servers.js';

const ROOT = fileURLToPath(new URL('../../../', import.meta.url));

jest.setTimeout(3 * PATIENCE_MS);
afterEach(stopEverything);

describe('a node that joins through Redis', () => {
  it('logs in as a user with rights to its own keys, and never shows the password', async () => {
    const redis = await startRedis(['user muster on >s3cret/@ ~{muster}:* +@all -@dangerous +info']);
    const at = `127.0.0.1:${redis.port}`;
    const a = await openNode(`redis://muster:s3cret%2F%40@${at}/3`);
    const b = await openNode(`redis://${at}/3`, { username: 'muster', password: 's3cret/@' });
    await a.register('APP', 'one');
    await expectListed([b], allUp('one'));
    expect(await redis.call('info', 'keyspace')).toMatch(/^# Keyspace\s+db3:\S+\s+$/);

    const refused = await startNode(`redis://muster:s3cret-not@${at}/3`);
    await expectHealth([refused], { error: 'WRONGPASS' });
    const shown = [
      (await a.send('GET', 'status')).text,
      (await refused.send('GET', 'status')).text,
      ...refused.logs,
    ];
    expect(shown.join()).toContain(`redis://${at}/3`);
    expect(shown.join()).not.toContain('s3cret');
  });

  it('logs in to Sentinel with its own password, and hears of a failover from a Sentinel that is not in the URL', async () => {
    const master = await startRedis();
    const replica = await startRedis([`replicaof 127.0.0.1 ${master.port}`]);
    await replica.says(/sync: Finished with success/);
    const lines = ['requirepass watch', `sentinel monitor ${MASTER} 127.0.0.1 ${master.port} 1`];
    const named = new RedisServer(await freePort(), lines, ['--sentinel']);
    const unnamed = new RedisServer(await freePort(), lines, ['--sentinel']);
    await named.says(/\+sentinel /);
    const url = `redis+sentinel://127.0.0.1:${named.port}/${MASTER}`;
    await expectHealth([await startNode(url, { 'sentinel-password': 'wrong' })], { error: 'WRONGPASS' });
    const node = await openNode(url, { 'sentinel-password': 'watch' });

    const admin = new Redis(unnamed.port, '127.0.0.1', { protocol: 2, password: 'watch' });
    try {
      await eventually(
        async () => expect(await admin.call('client', 'list')).toContain(' sub=1 '),
        PATIENCE_MS,
      );
      await named.stop('SIGKILL');
      await expectHealth([node], { status: 'UP' });
      await eventually(() => admin.call('sentinel', 'failover', MASTER), PATIENCE_MS);
      // The old master still accepts writes for several seconds, so only the announcement can end the session first.
      await eventually(() => expect(node.logs.join()).toContain('Out of step'), PATIENCE_MS);
      expect((await master.call('role'))[0]).toBe('master');
    } finally {
      admin.disconnect();
    }
  });

  it("reports a Sentinel's refusal although another Sentinel is down", async () => {
    const master = await startRedis();
    const lines = ['requirepass watch', `sentinel monitor ${MASTER} 127.0.0.1 ${master.port} 1`];
    const sentinel = await new RedisServer(await freePort(), lines, ['--sentinel']).says(/\+monitor /);
    const url = `redis+sentinel://127.0.0.1:${sentinel.port},127.0.0.1:${await freePort()}/${MASTER}`;
    const node = await startNode(url, { 'sentinel-password': 'wrong' });
    await expectHealth([node], { error: 'WRONGPASS' });
    expect(node.logs.join()).not.toContain('ECONNREFUSED');
  });

  it('asks a Sentinel that forbids PING', async () => {
    const master = await startRedis();
    const lines = [
      'user default on nopass &* -@all +auth +hello +client +sentinel +subscribe',
      `sentinel monitor ${MASTER} 127.0.0.1 ${master.port} 1`,
    ];
    const sentinel = await new RedisServer(await freePort(), lines, ['--sentinel']).says(/\+monitor /);
    const node = await startNode(`redis+sentinel://127.0.0.1:${sentinel.port}/${MASTER}`);
    await expectHealth([node], { state: 'connected' });
  });

  it('does not fall back to another database', async () => {
    const redis = await startRedis(['databases 1']);
    const node = await startNode(`${redis.url}/5`);
    await eventually(() => expect(node.logs.join()).toContain('DB index is out of range'));
    expect(await redis.call('dbsize')).toBe(0);
  });

  it('uses TLS with a certificate of its own, and refuses a server that it does not trust', async () => {
    const tls = selfSigned('redis');
    try {
      const port = await freePort();
      const files = [`cert-file ${tls.certFile}`, `key-file ${tls.keyFile}`, `ca-cert-file ${tls.certFile}`];
      await startRedis([`port ${port}`, ...files].map((line) => `tls-${line}`));
      const url = `rediss://127.0.0.1:${port}`;
      const own = { 'key-store': tls.file('both.pem', tls.cert + tls.key) };
      await expectHealth([await openNode(url, { ...own, 'trust-store': tls.certFile })], { status: 'UP' });
      const wary = await startNode(url, own);
      await eventually(() => expect(wary.logs.join()).toMatch(/self.signed certificate/));
      expect(await wary.status('GET', 'apps')).toBe(403);
      const nameless = await startNode(url, { 'trust-store': tls.certFile });
      await eventually(() => expect(nameless.logs.join()).toContain('Out of step'));
    } finally {
      tls.remove();
    }
  });

  it('refuses a layout that it does not know, and leaves it as it is', async () => {
    const redis = await startRedis();
    await redis.call('hset', '{muster}:meta', 'layout', '2');
    const node = await startNode(redis.url);
    await node.register('APP', 'one');
    await expectHealth([node], { status: 'DEGRADED', error: 'LAYOUT' });
    expect(node.logs.join()).toContain(
      'Upgrade this node, or choose another muster.cluster.redis.key-prefix',
    );
    expect(await node.status('GET', 'apps')).toBe(403);
    await node.close();
    expect([await redis.call('dbsize'), await redis.call('hgetall', '{muster}:meta')]).toEqual([
      1,
      { layout: '2' },
    ]);
  });

  it('refuses splits in a format that it does not know, and leaves them as they are', async () => {
    const redis = await startRedis();
    await redis.call('hset', '{muster}:splits', 'format', '2');
    const node = await startNode(redis.url);
    await expectHealth([node], { status: 'DEGRADED', error: 'LAYOUT' });
    expect([await node.status('GET', 'apps'), await redis.call('dbsize')]).toEqual([403, 1]);
  });

  it('skips a damaged record and takes the rest', async () => {
    const redis = await startRedis();
    const a = await openNode(redis.url);
    for (const id of ['damaged', 'sound']) await a.register('APP', id);
    await a.close();
    await redis.call('hset', '{muster}:records', '3:APPdamaged', '{"app":');
    const b = await openNode(redis.url);
    expect(await b.listed()).toEqual({ 'APP/sound': 'UP' });
    expect(b.logs.join()).toContain('Skipped 3:APPdamaged');
  });

  it('refuses to have peers as well', async () => {
    const url = `127.0.0.1:${await freePort()}`;
    const peers = { 'server.port': 8761, 'eureka.client.service-url.defaultZone': `http://${url}/eureka/` };
    await expect(startNode(`redis://${url}`, {}, peers)).rejects.toThrow(
      'through Redis or as peers, not both',
    );
  });

  it('starts beside a service URL that names only itself, and lists itself as Java does', async () => {
    const redis = await startRedis();
    const port = await freePort();
    const own = { 'eureka.client.service-url.defaultZone': `http://localhost:${port}/eureka/` };
    const node = await openNode(redis.url, {}, { ...own, 'server.port': port });
    await expectHealth([node], { status: 'UP' });
    await eventually(async () => expect(Object.values(await node.listed())).toEqual(['UP']));
  });

  it('says what to install when ioredis is missing, and without the setting loads nothing for Redis', async () => {
    const dir = mkdtempSync(join(tmpdir(), 'muster-'));
    try {
      for (const name of ['dist', 'package.json'])
        cpSync(join(ROOT, name), join(dir, name), { recursive: true });
      mkdirSync(join(dir, 'node_modules'));
      for (const name of readdirSync(join(ROOT, 'node_modules')).filter((name) => name !== 'ioredis'))
        symlinkSync(join(ROOT, 'node_modules', name), join(dir, 'node_modules', name));
      const main = [join(dir, 'dist/apps/registry/main.js'), '--server.port=0', '--server.address=127.0.0.1'];
      const serve = (...args: string[]) => new Program(process.execPath, [...main, ...args], { cwd: dir });

      const joined = serve(`--muster.cluster.redis.url=redis://:s3cret@127.0.0.1:${await freePort()}`);
      expect(await joined.exited).toBeGreaterThan(0);
      expect(joined.output).toContain('npm install ioredis');
      expect(joined.output).not.toContain('s3cret');

      const folder = join(dir, 'dist/libs/registry-server/cluster/redis');
      for (const name of readdirSync(folder))
        if (!/^(cluster\.provider|redis-settings)\./.test(name)) rmSync(join(folder, name));
      const alone = serve();
      await eventually(() => expect(alone.output).toContain('Listening at'), PATIENCE_MS);
    } finally {
      await stopEverything();
      rmSync(dir, { recursive: true });
    }
  });
});
