import type { Feature } from '../feature.js';
import { AccessFilter } from './access-filter.js';
import { SecuritySettings, SpringUserSettings } from './security-settings.js';
import { TLS_KEYS } from './tls-settings.js';
import { TrafficFilters } from './traffic-filters.js';
import { GzipSettings, TrafficSettings } from './traffic-settings.js';

export const SECURITY_FEATURE: Feature = {
  keys: [SpringUserSettings, SecuritySettings, TrafficSettings, GzipSettings, ...TLS_KEYS],
  providers: [AccessFilter, TrafficFilters],
};
