import type { Clock, Log } from '#common';
import type { Configuration } from '#config';
import { CompositeSources } from './composite-sources.js';
import type { ConfigSources } from './config-source.js';
import { planSources } from './source-plan.js';

/** Returns the sources that the settings name. Nothing is read, and no warning is logged, until they are started. */
export function createSources(configuration: Configuration, clock: Clock, log: Log): ConfigSources {
  return new CompositeSources(planSources(configuration), clock, log);
}
