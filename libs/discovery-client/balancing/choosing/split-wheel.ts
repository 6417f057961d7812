import type { Random } from '#common';

export const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;
const SLOTS = 100;
/** This has no factor in common with `SLOTS`, so a lap visits each slot once. */
const STEP = 61;

/**
 * Gives each call a point from 0 to 1, which decides its group. Any 100 calls in a row get one point in each hundredth,
 * so whole percentages are met exactly. The point within a hundredth moves with each lap, which serves finer shares.
 *
 * The wheel knows nothing of the groups, so no change to them resets it. Its long step also keeps the groups from
 * taking plain turns. If they did, an app that alternates between two routes would send only one of them to a canary.
 */
export class SplitWheel {
  private slot: number;
  private offset: number;

  /** The wheel starts at a random point, so that apps which each make only a few calls meet the shares together. */
  constructor(random: Random) {
    this.slot = Math.floor(random() * SLOTS);
    this.offset = random();
  }

  next(): number {
    this.slot = (this.slot + STEP) % SLOTS;
    if (this.slot === 0) this.offset = (this.offset + GOLDEN_RATIO) % 1;
    return (this.slot + this.offset) / SLOTS;
  }
}
