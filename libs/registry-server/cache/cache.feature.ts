import { Injectable } from '@nestjs/common';
import { Job } from '../jobs/job.js';
import { CACHE_KEYS } from './cache-settings.js';
import { ResponseCache } from './response-cache.js';

@Injectable()
class CacheJobs {
  constructor(private readonly cache: ResponseCache) {}

  @Job('delta-retention', 1000)
  async retireOldChanges(): Promise<void> {
    await this.cache.tick();
  }
}

export const CACHE_FEATURE = { keys: CACHE_KEYS, providers: [ResponseCache, CacheJobs], controllers: [] };
