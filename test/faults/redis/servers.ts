import { copyFileSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from '@jest/globals';
import { Redis } from 'ioredis';
import { eventually } from '../../support/eventually.js';
import { freePort, Program } from '../../support/processes.js';

export const PATIENCE_MS = 60_000;
export const MASTER = 'registry';
export const MANUAL = readFileSync(new URL('../../../docs/redis.md', import.meta.url), 'utf8');

/** The program of the oldest Redis that the manual promises. */
export function oldestRedis() {
  const [, major, minor] = /It needs Redis (\d+)\.(\d+)/.exec(MANUAL)!;
  const path = `../../../.cache/tools/redis${major}${minor}/bin/redis-server`;
  const program = fileURLToPath(new URL(path, import.meta.url));
  if (!existsSync(program)) throw new Error(`${program} is missing. Run .ci/install-tools.`);
  return { program, version: `${major}.${minor}` };
}

/** A real redis-server on loopback, in a folder of its own. `stopPrograms` ends it. */
export class RedisServer extends Program {
  constructor(
    readonly port: number,
    lines: string[],
    flags: string[],
    readonly dir = mkdtempSync(join(tmpdir(), 'muster-redis-')),
    program = 'redis-server',
  ) {
    const file = join(dir, 'redis.conf');
    writeFileSync(file, ['bind 127.0.0.1', `port ${port}`, `dir "${dir}"`, ...lines].join('\n'));
    super(program, [file, ...flags]);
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
export async function startRedis(lines: string[] = [], port?: number, program?: string) {
  const defaults = ['save ""', 'repl-diskless-sync-delay 0'];
  return new RedisServer(port ?? (await freePort()), [...defaults, ...lines], [], undefined, program).says(
    /Ready to accept/,
  );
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

/** Redis 6.2 always has its Cluster bus 10,000 above its port. */
async function freePortWithBus() {
  for (;;) {
    const port = await freePort();
    if (port + 10_000 > 65_535) continue;
    const bus = createServer();
    const isFree = await new Promise((resolve) =>
      bus
        .on('error', () => resolve(false))
        .listen(port + 10_000, '127.0.0.1', () => bus.close(() => resolve(true))),
    );
    if (isFree) return port;
  }
}

/** Three masters that share the slots. */
export async function startShards(lines: string[] = [], program?: string) {
  const shards: RedisServer[] = [];
  for (let n = 0; n < 3; n++) {
    const shard = await startRedis(['cluster-enabled yes', ...lines], await freePortWithBus(), program);
    const slots = Array.from({ length: 5462 }, (_, slot) => n * 5462 + slot).filter((slot) => slot < 16_384);
    await shard.call('cluster', 'set-config-epoch', n + 1);
    await shard.call('cluster', 'addslots', ...slots);
    for (const other of shards) await shard.call('cluster', 'meet', '127.0.0.1', other.port);
    shards.push(shard);
  }
  await Promise.all(shards.map((shard) => shard.says(/Cluster state changed: ok/)));
  return shards;
}

/** Tells the shard that has the registry's slot from those that send a client on. */
export async function findHome(shards: RedisServer[]) {
  const answers = await Promise.allSettled(shards.map((shard) => shard.call('exists', '{muster}:meta')));
  const home = shards[answers.findIndex(({ status }) => status === 'fulfilled')]!;
  return { home, others: shards.filter((shard) => shard !== home) };
}
