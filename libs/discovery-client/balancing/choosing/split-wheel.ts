import type { Random } from '#common';

export const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;
const SLOTS = 100;
/** This has no factor in common with `SLOTS`, so a lap visits each slot once. */
const STEP = 61;

/**
 * Gives each call a point from 0 to 1, which decides its group. Each lap of 100 calls gets one point in each hundredth,
 * so it meets whole percentages exactly. The point within a hundredth moves with each lap, which serves finer shares.
 *
 * The wheel knows nothing of the groups, so no change to them resets it. Each lap starts at a random slot. Otherwise
 * the same calls of every lap would go to a canary, and an app that calls its routes in turn might never send it some.
 */
export class SplitWheel {
  private slot = 0;
  private leftInLap = 0;
  private offset: number;

  constructor(private readonly random: Random) {
    this.offset = random();
  }

  next(): number {
    if (this.leftInLap === 0) {
      this.leftInLap = SLOTS;
      this.slot = Math.floor(this.random() * SLOTS);
      this.offset = (this.offset + GOLDEN_RATIO) % 1;
    }
    this.leftInLap--;
    this.slot = (this.slot + STEP) % SLOTS;
    return (this.slot + this.offset) / SLOTS;
  }
}
