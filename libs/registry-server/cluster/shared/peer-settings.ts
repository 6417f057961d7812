import { Key, type KeyGroup, noEffect, Settings } from '#config';

const DAY_MS = 86_400_000;

@Settings('eureka.server')
export class PeerSettings {
  @Key.text(
    "This node's own service URL. A node finds that out by itself, so it is needed only if the node cannot reach that URL.",
  )
  myUrl: string | undefined = undefined;

  @Key.integer('How often the list of peers is worked out again.', { min: 1 })
  peerEurekaNodesUpdateIntervalMs: number = 600_000;

  @Key.integer('How long a peer may take to accept a connection.', { min: 1, max: DAY_MS })
  peerNodeConnectTimeoutMs: number = 2000;

  @Key.integer('How long a peer may take to answer a batch.', { min: 1, max: DAY_MS })
  peerNodeReadTimeoutMs: number = 5000;

  @Key.integer('The most connections to one peer.', { min: 1 })
  peerNodeTotalConnectionsPerHost: number = 500;

  @Key.integer('How long an unused connection to a peer is kept.', { min: 1, max: 86_400 })
  peerNodeConnectionIdleTimeoutSeconds: number = 30;

  @Key.integer(
    'Instances that may wait in the queue for one peer. Beyond that, work is dropped and left to repair.',
    { min: 1 },
  )
  maxElementsInPeerReplicationPool: number = 10_000;

  @Key.integer('The most batches under way to one peer.', { min: 1 })
  maxThreadsForPeerReplication: number = 20;

  @Key.integer('Milliseconds after which work that a peer has not taken is dropped and left to repair.', {
    min: 1,
  })
  maxTimeForReplication: number = 30_000;

  @Key.integer('How many times a start-up copy that broke off is tried again.', { min: 0 })
  registrySyncRetries: number = 5;
}

@Settings('muster.cluster')
export class ClusterSettings {
  @Key.duration('How long a starting node waits for a peer that is ready, before it serves what it has.')
  startWait: number = 3000;
}

const THREADS = 'Node has no thread pools to size';
const START = 'muster.cluster.start-wait says how long a starting node waits for its peers';

export const IGNORED_PEER_KEYS: KeyGroup = noEffect('eureka.server', {
  'batch-replication': 'replication is always in batches',
  'enable-replicated-request-compression': 'batches are never compressed',
  'number-of-replication-retries': 'a batch is tried until max-time-for-replication has passed',
  'peer-eureka-status-refresh-time-interval-ms': "a peer's state comes from every exchange with it",
  'peer-node-total-connections': 'only the limit per host applies',
  'min-threads-for-peer-replication': THREADS,
  'max-idle-thread-age-in-minutes-for-peer-replication': THREADS,
  'registry-sync-retry-wait-ms': START,
  'wait-time-in-ms-when-sync-empty': START,
});
