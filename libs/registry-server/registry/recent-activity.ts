import type { Clock } from '#common';
import type { Change } from './change-log.js';

const KEPT = 1000;

export interface Activity {
  /** Epoch milliseconds. */
  readonly at: number;
  readonly app: string;
  readonly id: string;
  readonly kind: 'registered' | 'cancelled' | 'expired';
}

/** The last thousand registrations and the last thousand cancellations, evictions included. */
export class RecentActivity {
  private readonly registered: Activity[] = [];
  private readonly cancelled: Activity[] = [];

  constructor(private readonly clock: Clock) {}

  /** Newest first. */
  get registrations(): Activity[] {
    return this.registered.slice(-KEPT).reverse();
  }

  /** Newest first. */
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

/** As in Eureka, a metadata edit and a peer's copy count as registrations. */
export function isRegistration({ cause, before, after }: Change): boolean {
  if (cause !== 'merge') return cause === 'register' || cause === 'metadata';
  return after !== undefined && after.registeredAt !== before?.registeredAt;
}
