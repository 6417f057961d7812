import type { Feature } from '../feature.js';
import { MusterPeerResource } from './muster-peer.resource.js';
import { PeerCluster } from './peer-cluster.js';
import { PeerJobs } from './peer-jobs.js';
import { ClusterSettings, IDLE_PEER_KEYS, PeerSettings } from './shared/peer-settings.js';
import { CLUSTER_PROVIDER } from './redis/cluster.provider.js';
import { RedisSettings } from './redis/redis-settings.js';
import { SelfRegistration } from './self-registration.js';

export const CLUSTER_FEATURE: Feature = {
  keys: [PeerSettings, ClusterSettings, RedisSettings, IDLE_PEER_KEYS],
  providers: [PeerCluster, CLUSTER_PROVIDER, PeerJobs, SelfRegistration],
  controllers: [MusterPeerResource],
};
