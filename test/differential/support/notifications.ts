import type { Observable } from 'rxjs';
import { describeError } from './fleet.js';

/** Subscribes to `source`, and resolves with every value that it emits, followed by its error or by `complete`. */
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
