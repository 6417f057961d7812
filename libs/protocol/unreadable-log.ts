import type { Unreadable } from './instance.js';
import { excerpt } from './printable.js';

const MAX_REMEMBERED = 10_000;

/** Warns once of each instance that is skipped, however often lists and streams bring it. */
export class UnreadableLog {
  private readonly known = new Set<string>();

  constructor(private readonly warn: (message: string) => void) {}

  /** Those that come together share one line. */
  report(skipped: readonly Omit<Unreadable, 'actionType'>[] = []): void {
    let first: string | undefined;
    let count = 0;
    if (this.known.size > MAX_REMEMBERED) this.known.clear();
    for (const { app, id, problem } of skipped) {
      const name = `${excerpt(app) || '?'}/${excerpt(id) || '?'}`;
      if (this.known.has(name)) continue;
      this.known.add(name);
      first ??= `Skipped the instance ${name}, which cannot be read: ${problem}.`;
      count++;
    }
    if (first) this.warn(count > 1 ? `${first} Skipped ${count - 1} more.` : first);
  }
}
