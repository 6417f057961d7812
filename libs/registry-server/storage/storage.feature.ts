import type { Feature } from '../feature.js';
import { StorageSettings } from './storage-settings.js';
import { Storage } from './storage.js';

export const STORAGE_FEATURE: Feature = { keys: [StorageSettings], providers: [Storage] };
