import type { Feature } from '../feature.js';

export const WATCH_FEATURE: Feature = {};
