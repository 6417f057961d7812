import type { Feature } from '../feature.js';
import { Census } from './census.js';
import { EventLog } from './event-log.js';
import { Figures } from './figures.js';
import { HealthResource } from './health.resource.js';
import { MetricsResource } from './metrics.resource.js';
import { NodeFigures } from './node-figures.js';
import {
  ActuatorSettings,
  IDLE_OBSERVABILITY_KEYS,
  LoggingSettings,
  ManagementSettings,
} from './observability-settings.js';
import { RegistryFigures } from './registry-figures.js';

export const OBSERVABILITY_FEATURE: Feature = {
  keys: [ActuatorSettings, LoggingSettings, ManagementSettings, ...IDLE_OBSERVABILITY_KEYS],
  providers: [Figures, Census, RegistryFigures, NodeFigures, EventLog],
  controllers: [HealthResource, MetricsResource],
};
