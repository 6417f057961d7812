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

/** Returns the path and version of the oldest redis-server that docs/redis.md says is supported. */
export function oldestRedis() {
  const [, major, minor] = /It needs Redis (\d+)\.(\d+)/.exec(MANUAL)!;
  const path = `../../../.cache/tools/redis${major}${minor}/bin/redis-server`;
  const program = fileURLToPath(new URL(path, import.meta.url));
  if (!existsSync(program)) throw new Error(`${program} is missing. Run .ci/install-tools.`);
  return { program, version: `${major}.${minor}` };
}

/** A real redis-server process on the loopback address, with a temporary folder. Call `stopPrograms` to end it. */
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

  /** Sends one command to this server on a new connection, and returns the reply. */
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

  /** Kills this server, and starts another on the same port with the data of the latest `SAVE`. */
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

/** Starts a Redis that takes no snapshots by itself. `lines` are added to its redis.conf. */
export async function startRedis(lines: string[] = [], port?: number, program?: string) {
  const defaults = ['save ""', 'repl-diskless-sync-delay 0'];
  return new RedisServer(port ?? (await freePort()), [...defaults, ...lines], [], undefined, program).says(
    /Ready to accept/,
  );
}

/** Starts a master, two replicas and a Sentinel. The first failover promotes `replica`, and the second promotes `spare`. */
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

/** Returns a free port for which the port 10,000 higher is free too, because a Redis 6.2 Cluster always uses that as well. */
async function freePortWithBus() {
  for (;;) {
    const port = await freePort();
    const bus = createServer();
    const isFree = await new Promise((resolve) =>
      bus
        .on('error', () => resolve(false))
        .listen(port + 10_000, '127.0.0.1', () => bus.close(() => resolve(true))),
    );
    if (isFree) return port;
  }
}

/** Starts a Redis Cluster of three masters, each with a third of the hash slots. */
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

/** Finds the server of a Cluster that holds the registry's keys (`home`). The `others` redirect clients to that server. */
export async function findHome(shards: RedisServer[]) {
  const answers = await Promise.allSettled(shards.map((shard) => shard.call('exists', '{muster}:meta')));
  const home = shards[answers.findIndex(({ status }) => status === 'fulfilled')]!;
  return { home, others: shards.filter((shard) => shard !== home) };
}
