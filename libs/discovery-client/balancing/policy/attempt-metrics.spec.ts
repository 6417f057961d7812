import { expect, it } from '@jest/globals';
import { AttemptMetrics } from './attempt-metrics.js';

const SUCCEEDED = { outcome: 'succeeded', errorType: undefined } as const;
const DAY = 24 * 60 * 60 * 1000;

it('counts the groups beyond 50 as other, until one has been idle for a day', () => {
  const metrics = new AttemptMetrics();
  const groups = () => Object.fromEntries(metrics.snapshot().map(({ group, count }) => [group, count]));
  for (let version = 1; version <= 80; version++)
    metrics.record('orders', `version=${version}`, SUCCEEDED, 1, 0);
  metrics.record('Orders', 'version=1', SUCCEEDED, 1, DAY - 1);
  expect([Object.keys(groups()).length, groups().other]).toEqual([51, 30]);

  metrics.record('orders', 'version=81', SUCCEEDED, 1, DAY);
  expect(groups()).toMatchObject({ 'version=1': 2, 'version=3': 1, 'version=81': 1, other: 30 });
  expect(groups()).not.toHaveProperty(['version=2']);
});

it("counts a group's error types beyond 20 as _OTHER, and keeps their outcomes apart", () => {
  const metrics = new AttemptMetrics();
  for (let status = 400; status < 600; status++)
    metrics.record(
      'orders',
      'none',
      { outcome: status < 500 ? 'rejected' : 'failed', errorType: `${status}` },
      1,
      0,
    );
  metrics.record('orders', 'none', SUCCEEDED, 1, 0);
  expect(metrics.snapshot().slice(20)).toMatchObject([
    { outcome: 'rejected', errorType: '_OTHER', count: 80, totalSeconds: 80 },
    { outcome: 'failed', errorType: '_OTHER', count: 100 },
    { ...SUCCEEDED, count: 1 },
  ]);
});
