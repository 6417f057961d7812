import type { Feature } from '../feature.js';

export const STORAGE_FEATURE: Feature = {};
