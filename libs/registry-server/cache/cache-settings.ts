import { Key, type KnownKeys, noEffect, Settings } from '#config';

@Settings('eureka.server')
export class CacheSettings {
  @Key.boolean('Reuses each list for a while after a write, as Eureka does: cheaper reads that lag behind.')
  useReadOnlyResponseCache: boolean = false;

  @Key.integer('How far lists may lag while the read-only cache is on.', { min: 1 })
  responseCacheUpdateIntervalMs: number = 30_000;

  @Key.integer('How long encoded lists are kept, and so how old their renewal timestamps can be.', { min: 0 })
  responseCacheAutoExpirationInSeconds: number = 180;

  @Key.boolean('Answers requests for the delta with 403, which makes clients fetch the whole registry.')
  disableDelta: boolean = false;

  @Key.integer(
    'How long a change stays in the delta. Keep it well above the interval at which clients fetch.',
    {
      min: 0,
    },
  )
  retentionTimeInMSInDeltaQueue: number = 180_000;

  @Key.integer('How often old changes leave the delta and expired lists leave memory.', { min: 1 })
  deltaRetentionTimerIntervalInMs: number = 30_000;
}

export const CACHE_KEYS: readonly KnownKeys[] = [
  CacheSettings,
  noEffect('eureka.server', { 'initial-capacity-of-response-cache': 'the cache sizes itself' }),
];
