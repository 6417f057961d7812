import { describe, expect, it } from '@jest/globals';
import { simulate } from '../support/simulation/simulate.js';

// SEED=123 replays one seed. SEED=1 SEEDS=20000 plays that many from there on.
const { SEED, SEEDS = SEED ? 1 : 500 } = process.env;

describe('a simulated cluster', () => {
  it(
    `agrees after healing, in ${SEEDS} seeds`,
    async () => expect(await simulate(Number(SEED ?? 1), Number(SEEDS))).toEqual([]),
    60_000 + 1000 * Number(SEEDS),
  );

  it('disagrees when repair is switched off', async () => {
    expect((await simulate(1, 20, 'repair')).join()).toContain('the nodes disagree');
  });

  it('lists cancelled instances when tombstones are switched off', async () => {
    expect((await simulate(1, 20, 'tombstones')).join()).toContain('has been cancelled but is listed');
  });
});
