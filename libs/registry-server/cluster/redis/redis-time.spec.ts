import { describe, expect, it } from '@jest/globals';
import { RedisTime } from './redis-time.js';

describe("the estimate of Redis's clock", () => {
  it('is not disturbed by a slow answer', () => {
    const time = new RedisTime();
    time.observe(5000, 100, 100);
    time.observe(5100, 150, 900);
    expect([time.fromLocal(1000), time.toLocal(5900)]).toEqual([5900, 1000]);
  });

  it.each([60_000, -3000])('follows a step of %i ms to within a millisecond', (step) => {
    const time = new RedisTime();
    time.observe(5000, 100, 100);
    time.observe(5100 + step, 200, 200);
    expect(Math.abs(time.fromLocal(1000) - (5900 + step))).toBeLessThanOrEqual(1);
  });
});
