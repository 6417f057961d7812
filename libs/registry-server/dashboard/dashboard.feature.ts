import type { Feature } from '../feature.js';

export const DASHBOARD_FEATURE: Feature = {};
