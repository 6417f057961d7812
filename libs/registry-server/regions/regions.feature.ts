import type { Feature } from '../feature.js';
import { REGION_KEYS } from './region-settings.js';
import { RegistryViews } from './registry-views.js';
import { RemoteRegions } from './remote-regions.js';

export const REGIONS_FEATURE: Feature = { keys: REGION_KEYS, providers: [RemoteRegions, RegistryViews] };
