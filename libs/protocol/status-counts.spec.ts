import { StatusCounts } from './status-counts.js';

it('hashes the statuses that are present, in alphabetical order', () => {
  const counts = new StatusCounts();
  expect(counts.hash).toBe('');
  for (const status of ['UP', 'UP', 'STARTING', 'OUT_OF_SERVICE', 'UNKNOWN'] as const)
    counts.move(undefined, status);
  counts.move('STARTING', 'DOWN');
  counts.move('UNKNOWN', undefined);
  expect(counts.hash).toBe('DOWN_1_OUT_OF_SERVICE_1_UP_2_');
});
