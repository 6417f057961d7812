import { afterAll, beforeAll } from '@jest/globals';
import { describeCluster } from '../../support/cluster-contract.js';
import { stopPrograms } from '../../support/processes.js';
import { startRegistry } from '../../support/registry-app.js';
import { type RedisServer, startRedis, startShards } from './servers.js';

let single: RedisServer;
let shards: RedisServer[];

beforeAll(async () => {
  single = await startRedis();
  shards = await startShards();
}, 60_000);
afterAll(stopPrograms);

const startNode = (port: number, url: string) =>
  startRegistry({ port, keys: { 'muster.cluster.redis.url': url, 'muster.cluster.start-wait': 0 } });

describeCluster('three nodes on one Redis', (port) => startNode(port, single.url));

describeCluster('three nodes on a three-shard Redis Cluster', (port) =>
  startNode(port, `redis+cluster://${shards.map((shard) => `127.0.0.1:${shard.port}`).join()}`),
);
