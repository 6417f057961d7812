import type { Feature } from '../feature.js';
import { Cluster } from './cluster.js';
import { MusterPeerResource } from './muster-peer.resource.js';
import { PeerCluster } from './peer-cluster.js';
import { PeerJobs } from './peer-jobs.js';
import { ClusterSettings, IDLE_PEER_KEYS, PeerSettings } from './peer-settings.js';
import { SelfRegistration } from './self-registration.js';

export const CLUSTER_FEATURE: Feature = {
  keys: [PeerSettings, ClusterSettings, IDLE_PEER_KEYS],
  providers: [PeerCluster, { provide: Cluster, useExisting: PeerCluster }, PeerJobs, SelfRegistration],
  controllers: [MusterPeerResource],
};
