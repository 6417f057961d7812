import { copyFileSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from '@jest/globals';
import { Redis } from 'ioredis';
import { eventually } from '../../support/eventually.js';
import { freePort, Program } from '../../support/processes.js';

export const PATIENCE_MS = 60_000;
export const MASTER = 'registry';

/** A real redis-server on loopback, in a folder of its own. `stopPrograms` ends it. */
export class RedisServer extends Program {
  constructor(
    readonly port: number,
    lines: string[],
    flags: string[],
    readonly dir = mkdtempSync(join(tmpdir(), 'muster-redis-')),
  ) {
    const file = join(dir, 'redis.conf');
    writeFileSync(file, ['bind 127.0.0.1', `port ${port}`, `dir "${dir}"`, ...lines].join('\n'));
    super('redis-server', [file, ...flags]);
    void this.exited.then(() => rmSync(dir, { recursive: true, force: true }));
  }

  get url() {
    return `redis://127.0.0.1:${this.port}`;
  }

  /** One command, on a connection of its own. */
  async call(command: string, ...args: (string | number)[]): Promise<any> {
    const options = { lazyConnect: true, retryStrategy: null, enableReadyCheck: false, protocol: 2 as const };
    const client = new Redis(this.port, '127.0.0.1', options).on('error', () => {});
    try {
      await client.connect();
      return await client.call(command, args);
    } finally {
      client.disconnect();
    }
  }

  /** Kills it, and starts another from its latest `SAVE`. */
  async restartFromSnapshot() {
    const dir = mkdtempSync(join(tmpdir(), 'muster-redis-'));
    copyFileSync(join(this.dir, 'dump.rdb'), join(dir, 'dump.rdb'));
    await this.stop('SIGKILL');
    return new RedisServer(this.port, ['save ""'], [], dir).says(/Ready to accept/);
  }

  async says(text: RegExp) {
    await eventually(() => expect(this.output).toMatch(text), PATIENCE_MS);
    return this;
  }
}

/** `lines` are those of redis.conf. It saves nothing. */
export async function startRedis(lines: string[] = [], port?: number) {
  const defaults = ['save ""', 'repl-diskless-sync-delay 0'];
  return new RedisServer(port ?? (await freePort()), [...defaults, ...lines], []).says(/Ready to accept/);
}

/** A master and one Sentinel, which promotes `replica` first and `spare` next. */
export async function startSentinel() {
  const master = await startRedis();
  const follow = async (priority: number) =>
    (await startRedis([`replicaof 127.0.0.1 ${master.port}`, `replica-priority ${priority}`])).says(
      /sync: Finished with success/,
    );
  const [replica, spare] = [await follow(1), await follow(2)];
  const lines = [
    `sentinel monitor ${MASTER} 127.0.0.1 ${master.port} 1`,
    `sentinel down-after-milliseconds ${MASTER} 1500`,
    `sentinel failover-timeout ${MASTER} 3000`,
  ];
  const sentinel = await new RedisServer(await freePort(), lines, ['--sentinel']).says(/\+slave[^]+\+slave/);
  return { master, replica, spare, sentinel };
}

/** Three masters that share the slots. */
export async function startShards() {
  const shards: RedisServer[] = [];
  const busPorts: number[] = [];
  for (let n = 0; n < 3; n++) {
    busPorts.push(await freePort());
    const shard = await startRedis(['cluster-enabled yes', `cluster-port ${busPorts[n]}`]);
    shards.push(shard);
    await shard.call('cluster', 'set-config-epoch', n + 1);
    await shard.call('cluster', 'addslotsrange', n * 5462, Math.min(16_383, n * 5462 + 5461));
    for (let m = 0; m < n; m++)
      await shard.call('cluster', 'meet', '127.0.0.1', shards[m]!.port, busPorts[m]!);
  }
  await Promise.all(shards.map((shard) => shard.says(/Cluster state changed: ok/)));
  return shards;
}
