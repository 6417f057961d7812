import type { Clock, Log } from '#common';
import { resolveAccess, type Surroundings } from '../api/api-access.js';
import type { SourceSettings } from '../model/source-settings.js';
import type { ServiceSource } from '../model/service-source.js';
import { WatchedServices } from './watched-services.js';

const SERVICE_ACCOUNT_DIR = '/var/run/secrets/kubernetes.io/serviceaccount';

/**
 * Returns a source that has not been started. It throws an error with the remedy if the settings cannot work. The
 * source logs outages and recoveries itself.
 */
export function createServiceSource(
  settings: SourceSettings,
  clock: Clock,
  log: Log,
  surroundings: Surroundings = { env: process.env, serviceAccountDir: SERVICE_ACCOUNT_DIR },
): ServiceSource {
  return new WatchedServices(resolveAccess(settings, surroundings), clock, log);
}
