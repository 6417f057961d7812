import type { Feature } from '../feature.js';
import { Cluster } from './cluster.js';

const alone: Cluster = { mayEvict: true, start: async () => {}, stop: async () => {}, peers: () => [] };

export const CLUSTER_FEATURE: Feature = { providers: [{ provide: Cluster, useValue: alone }] };
