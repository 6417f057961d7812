import type { Instance } from '#protocol';
import type { ClientSettings } from '../settings/client-settings.js';
import { zonesOf } from '../transport/zones.js';
import { amazonZoneOf } from './listing.js';

/** Only an Amazon zone tells an instance's region: through `availability-zones`, or less its last letter. */
export function inRemoteRegion(settings: ClientSettings): (instance: Instance) => boolean {
  const regions = settings.fetchRemoteRegionsRegistry.filter((region) => region !== settings.region);
  const zones = new Set(regions.flatMap((region) => zonesOf(settings, region)));
  return (instance) => {
    const zone = amazonZoneOf(instance);
    return zone !== undefined && (zones.has(zone) || regions.includes(zone.slice(0, -1)));
  };
}
