import type { KnownKeys } from '#config';
import { ApplicationResource } from './api/application.resource.js';
import { ApplicationsResource } from './api/applications.resource.js';
import { InstanceResource } from './api/instance.resource.js';
import { Lists } from './api/lists.js';
import { PeerReplicationResource } from './api/peer-replication.resource.js';
import { StatusResource } from './api/status.resource.js';
import { VipResource } from './api/vip.resource.js';
import { CACHE_FEATURE } from './cache/cache.feature.js';
import { CLUSTER_FEATURE } from './cluster/cluster.feature.js';
import { DASHBOARD_FEATURE } from './dashboard/dashboard.feature.js';
import type { Feature } from './feature.js';
import { NODE_FEATURE } from './node/node.feature.js';
import { OBSERVABILITY_FEATURE } from './monitoring/observability.feature.js';
import { REGIONS_FEATURE } from './regions/regions.feature.js';
import { SECURITY_FEATURE } from './security/security.feature.js';
import { STORAGE_FEATURE } from './storage/storage.feature.js';
import { WATCH_FEATURE } from './watch/watch.feature.js';

const API_FEATURE: Feature = {
  providers: [Lists],
  controllers: [
    ApplicationsResource,
    ApplicationResource,
    InstanceResource,
    VipResource,
    PeerReplicationResource,
    StatusResource,
  ],
};

export const FEATURES: readonly Feature[] = [
  NODE_FEATURE,
  API_FEATURE,
  CACHE_FEATURE,
  CLUSTER_FEATURE,
  REGIONS_FEATURE,
  WATCH_FEATURE,
  STORAGE_FEATURE,
  SECURITY_FEATURE,
  OBSERVABILITY_FEATURE,
  DASHBOARD_FEATURE,
];

export const SERVER_KEYS: readonly KnownKeys[] = FEATURES.flatMap(({ keys = [] }) => keys);
