import { backoffMs, type Clock } from '#common';
import { after, jittered } from '../api/timers.js';

const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 3000;
/** With very many failing groups, each waits longer, so that together they make about 20 requests a second. */
const MS_PER_GROUP = 70;

/** Returns the wait before a retry. The first retry is number 0. */
export function retryDelayMs(retry: number): number {
  return jittered(backoffMs(retry, FIRST_RETRY_MS, MAX_RETRY_MS));
}

interface Group {
  readonly waiting: Set<() => void>;
  turns: number;
  cancelTimer: (() => void) | undefined;
}

/**
 * Spaces out the retries of collections that keep failing. Those of one resource in one namespace usually fail for one
 * reason, such as a missing right, so they form a group that tries one at a time. When one succeeds, all try at once.
 */
export class RetryTurns {
  private readonly groups = new Map<string, Group>();
  private isHeld = false;

  constructor(private readonly clock: Clock) {}

  /** Resolves when it is the caller's turn, or when `signal` aborts. */
  wait(name: string, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return Promise.resolve();
    const group = this.groups.get(name) ?? { waiting: new Set(), turns: 0, cancelTimer: undefined };
    this.groups.set(name, group);
    return new Promise((resolve) => {
      const wake = (): void => {
        group.waiting.delete(wake);
        signal.removeEventListener('abort', leave);
        resolve();
      };
      const leave = (): void => {
        wake();
        if (group.waiting.size === 0) this.release(name);
      };
      signal.addEventListener('abort', leave);
      group.waiting.add(wake);
      this.schedule(group);
    });
  }

  /** Lets all of a group try at once. */
  release(name: string): void {
    const group = this.groups.get(name);
    if (!group) return;
    this.groups.delete(name);
    group.cancelTimer?.();
    for (const wake of group.waiting) wake();
  }

  /** Gives nobody a turn until `releaseAll` is called. */
  hold(): void {
    this.isHeld = true;
  }

  releaseAll(): void {
    this.isHeld = false;
    for (const name of this.groups.keys()) this.release(name);
  }

  private schedule(group: Group): void {
    if (group.cancelTimer || group.waiting.size === 0 || this.isHeld) return;
    const delayMs = Math.max(retryDelayMs(group.turns++), jittered(this.groups.size * MS_PER_GROUP));
    group.cancelTimer = after(this.clock, delayMs, () => {
      group.cancelTimer = undefined;
      const [first] = group.waiting;
      if (!this.isHeld) first?.();
      this.schedule(group);
    });
  }
}
