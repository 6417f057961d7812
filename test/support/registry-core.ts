import { SWEEP_INTERVAL_MS } from '#registry-server/registry/evictor';
import { RegistryCore, type RegistryRules } from '#registry-server/registry/registry-core';
import { FakeClock } from './fake-clock.js';
import { seededRandom } from './seeded-random.js';

export const DEFAULT_RULES: RegistryRules = {
  enableSelfPreservation: true,
  renewalPercentThreshold: 0.85,
  renewalThresholdUpdateIntervalMs: 900_000,
  evictionIntervalTimerInMs: 60_000,
  syncWhenTimestampDiffers: true,
  maxInstances: 1_000_000,
};

/**
 * A registry on a fake clock. Use `pass` to let time go by: advancing the clock directly by more than a second looks
 * to the registry as if its process had been paused.
 */
export class TestCore extends RegistryCore {
  declare readonly clock: FakeClock;

  constructor(rules: Partial<RegistryRules> = {}, nodeId = 'a', clock = new FakeClock(), seed = 1) {
    super(nodeId, clock, seededRandom(seed), { ...DEFAULT_RULES, ...rules });
  }

  /**
   * Advances the clock while running the eviction sweep. `onSecond` is called once a second with the number of seconds
   * that have passed.
   */
  pass(ms: number, onSecond: (second: number) => void = () => {}) {
    for (let gone = SWEEP_INTERVAL_MS; gone <= ms; gone += SWEEP_INTERVAL_MS) {
      this.clock.advance(SWEEP_INTERVAL_MS);
      if (gone % 1000 === 0) onSecond(gone / 1000);
      this.evictor.sweepOnce();
    }
  }
}
