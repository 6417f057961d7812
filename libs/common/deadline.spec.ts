import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { TimeoutError, withDeadline } from './deadline.js';

describe('a deadline', () => {
  it('rejects when it passes, though the work ignores its signal', async () => {
    await expect(withDeadline(1, () => new Promise(() => {}))).rejects.toThrow(TimeoutError);
  });

  it('of a year does not pass at once', async () => {
    expect(await withDeadline(365 * 86_400_000, () => sleep(20, 'done'))).toBe('done');
  });
});
