import type { Feature } from '../feature.js';
import { InstanceCounts } from './instance-counts.js';
import { EventLog } from './event-log.js';
import { Metrics } from '../telemetry/metrics.js';
import { HealthResource } from './health.resource.js';
import { MetricsResource } from './metrics.resource.js';
import { NodeMetrics } from './node-metrics.js';
import {
  ActuatorSettings,
  IDLE_MONITORING_KEYS,
  LoggingSettings,
  ManagementSettings,
} from './monitoring-settings.js';
import { RegistryMetrics } from './registry-metrics.js';

export const OBSERVABILITY_FEATURE: Feature = {
  keys: [ActuatorSettings, LoggingSettings, ManagementSettings, ...IDLE_MONITORING_KEYS],
  providers: [Metrics, InstanceCounts, RegistryMetrics, NodeMetrics, EventLog],
  controllers: [HealthResource, MetricsResource],
};
