import type { Observable } from 'rxjs';
import { describeError } from './fleet.js';

/** All that a subscriber sees, up to the end. */
export function notificationsOf(
  source: Observable<unknown>,
  describe: (error: any) => unknown = describeError,
) {
  const seen: unknown[] = [];
  return new Promise<unknown[]>((resolve) =>
    source.subscribe({
      next: (value) => seen.push({ value }),
      error: (error) => resolve([...seen, describe(error)]),
      complete: () => resolve([...seen, 'complete']),
    }),
  );
}
