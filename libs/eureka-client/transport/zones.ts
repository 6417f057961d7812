import type { ClientSettings } from '../settings/client-settings.js';
import { InvalidServiceUrlError, ServiceUrl } from './service-url.js';

const DEFAULT_ZONE = 'defaultZone';
const DEFAULT_URL = 'http://localhost:8761/eureka/';

export interface ZonedUrl {
  readonly zone: string;
  readonly url: ServiceUrl;
}

const relaxed = (name: string): string => name.toLowerCase().replace(/[-_.]/g, '');

/**
 * Compares two names of zones or regions, ignoring case, dashes, dots and underscores. These names are keys of maps in
 * the settings, and the name of an environment variable cannot spell such a key exactly.
 */
export function sameName(a: string, b: string): boolean {
  return relaxed(a) === relaxed(b);
}

function lookUp<T>(map: Readonly<Record<string, T>>, name: string): T | undefined {
  return Object.entries(map).find(([key]) => sameName(key, name))?.[1];
}

export function zonesOf(settings: ClientSettings, region: string = settings.region): string[] {
  return lookUp(settings.availabilityZones, region) ?? [];
}

/**
 * Returns the URLs that `eureka.client.service-url` gives for the zones of the client's region, in the order written
 * and without duplicates. A zone with no URLs of its own uses those of `defaultZone`.
 */
export function configuredUrls(settings: ClientSettings): ZonedUrl[] {
  const listed = zonesOf(settings);
  const zones = listed.length > 0 ? listed : [DEFAULT_ZONE];
  const written = Object.keys(settings.serviceUrl);
  const fallback = lookUp(settings.serviceUrl, DEFAULT_ZONE) ?? (written.length > 0 ? '' : DEFAULT_URL);
  const found = new Map<string, ZonedUrl>();
  for (const zone of zones)
    for (const url of parse(lookUp(settings.serviceUrl, zone) || fallback))
      if (!found.has(url.href)) found.set(url.href, { zone, url });
  if (found.size === 0)
    throw new InvalidServiceUrlError(
      `eureka.client.service-url has no URL for ${zones.join(' or ')}; its keys are ${written.join(', ')}. ` +
        `Set service-url.defaultZone, or list the zones in eureka.client.availability-zones.${settings.region}.`,
    );
  return [...found.values()];
}

function parse(list: string): ServiceUrl[] {
  try {
    return ServiceUrl.parseList(list);
  } catch (error) {
    throw new InvalidServiceUrlError(`eureka.client.service-url: ${(error as Error).message}`);
  }
}
