import type { Clock } from '#common';
import type { Change } from './change-log.js';

const KEPT = 1000;

export interface Activity {
  /** The time of the event, in epoch milliseconds. */
  readonly at: number;
  readonly app: string;
  readonly id: string;
  readonly kind: 'registered' | 'cancelled' | 'expired';
}

/** Remembers the last thousand registrations and the last thousand removals, for the dashboard. */
export class RecentActivity {
  private readonly registered: Activity[] = [];
  private readonly cancelled: Activity[] = [];

  constructor(private readonly clock: Clock) {}

  /** The latest registrations, newest first. */
  get registrations(): Activity[] {
    return this.registered.slice(-KEPT).reverse();
  }

  /** The latest cancellations and evictions, newest first. */
  get cancellations(): Activity[] {
    return this.cancelled.slice(-KEPT).reverse();
  }

  follow(change: Change): void {
    if (isRegistration(change)) this.note(this.registered, change, 'registered');
    else if (change.before && !change.after) {
      this.note(this.cancelled, change, change.cause === 'expire' ? 'expired' : 'cancelled');
    }
  }

  private note(list: Activity[], { record }: Change, kind: Activity['kind']): void {
    const length = list.push({ at: this.clock.wallMs(), app: record.app, id: record.id, kind });
    if (length === 2 * KEPT) list.splice(0, KEPT);
  }
}

/**
 * Returns true if the change counts as a registration. As in Eureka, a metadata edit counts, and so does a
 * registration that was replicated from another node.
 */
export function isRegistration({ cause, before, after }: Change): boolean {
  if (cause !== 'merge') return cause === 'register' || cause === 'metadata';
  return after !== undefined && after.registeredAt !== before?.registeredAt;
}
