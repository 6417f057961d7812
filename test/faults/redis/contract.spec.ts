import { afterAll, beforeAll } from '@jest/globals';
import { describeCluster } from '../../support/cluster-contract.js';
import { stopPrograms } from '../../support/processes.js';
import { startRegistry } from '../../support/registry-app.js';
import { type RedisServer, startRedis } from './servers.js';

let redis: RedisServer;

beforeAll(async () => {
  redis = await startRedis();
});
afterAll(stopPrograms);

describeCluster('three nodes on one Redis', (port) =>
  startRegistry({ port, keys: { 'muster.cluster.redis.url': redis.url, 'muster.cluster.start-wait': 0 } }),
);
