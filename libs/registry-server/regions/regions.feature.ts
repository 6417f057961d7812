import { ResponseCache } from '../cache/cache.feature.js';
import type { Feature } from '../feature.js';
import { RegistryViews } from './registry-views.js';

export const REGIONS_FEATURE: Feature = {
  providers: [
    {
      provide: RegistryViews,
      inject: [ResponseCache],
      useFactory: (cache: ResponseCache): RegistryViews => ({
        documents: () => cache,
        findRemote: () => undefined,
      }),
    },
  ],
};
