import type { Feature } from '../feature.js';

export const SECURITY_FEATURE: Feature = {};
