import type { Feature } from '../feature.js';

export const OBSERVABILITY_FEATURE: Feature = {};
