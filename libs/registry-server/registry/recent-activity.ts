import type { Change } from './change-log.js';
import type { Happening } from './happenings.js';

const KEPT = 1000;

/** Keeps the thousand items with the latest times. Items may be added in any order. */
export class LatestItems<Item extends { readonly at: number }> {
  private readonly items: Item[] = [];

  add(item: Item): void {
    if (this.items.push(item) === 2 * KEPT) this.trim();
  }

  newestFirst(): Item[] {
    this.trim();
    return this.items.toReversed();
  }

  private trim(): void {
    this.items.sort((a, b) => a.at - b.at).splice(0, this.items.length - KEPT);
  }
}

export interface Activity {
  /** The time of the event, in epoch milliseconds. */
  readonly at: number;
  readonly app: string;
  readonly id: string;
  readonly kind: 'registered' | 'cancelled' | 'expired';
  /** Who cancelled the instance, if that is known. */
  readonly by: string | undefined;
}

/** Remembers the last thousand registrations and the last thousand removals, for the dashboard. */
export class RecentActivity {
  private readonly registered = new LatestItems<Activity>();
  private readonly cancelled = new LatestItems<Activity>();

  /** The latest registrations, newest first. */
  get registrations(): Activity[] {
    return this.registered.newestFirst();
  }

  /** The latest cancellations and evictions, newest first. */
  get cancellations(): Activity[] {
    return this.cancelled.newestFirst();
  }

  follow({ kind, at, by, change }: Happening): void {
    if (kind !== 'registered' && kind !== 'cancelled' && kind !== 'expired') return;
    const { app, id } = change.record;
    (kind === 'registered' ? this.registered : this.cancelled).add({ at, app, id, kind, by });
  }
}

/**
 * Returns true if the change counts as a registration in Eureka's sense, which includes a metadata edit and a record
 * that was copied from another node. What an operator is told comes from `Chronicle` instead.
 */
export function isRegistration({ cause, before, after }: Change): boolean {
  if (cause !== 'merge') return cause === 'register' || cause === 'metadata';
  return after !== undefined && after.registeredAt !== before?.registeredAt;
}
