import { Injectable } from '@nestjs/common';
import { filter, type Observable, Subject } from 'rxjs';
import type { Instance, InstanceStatus } from '#protocol';
import type { Change, Origin } from '../registry/change-log.js';
import { lastRenewedAt } from '../registry/entry.js';
import { isRegistration } from '../registry/recent-activity.js';
import { RegistryView } from '../registry/registry-view.js';

/** The fields that every event about one instance has. */
export interface InstanceEvent {
  readonly instance: Instance;
  /**
   * True if this node learnt of the event from another node or from its saved state, instead of from a
   * client.
   */
  readonly replication: boolean;
}

export type RegistryEvent =
  | (InstanceEvent & { readonly type: 'registered' })
  | (InstanceEvent & { readonly type: 'renewed' })
  | (InstanceEvent & { readonly type: 'cancelled'; readonly reason: 'requested' | 'expired' })
  | (InstanceEvent & { readonly type: 'status-changed'; readonly previous: InstanceStatus })
  | { readonly type: 'registry-available' }
  | { readonly type: 'server-started' };

/**
 * Publishes registrations, renewals, cancellations and status changes to the app that embeds the registry.
 * Subscribers are called synchronously while the registry handles the write, so they must be quick.
 */
@Injectable()
export class RegistryEvents {
  private readonly subject = new Subject<RegistryEvent>();
  /** Emits every event, and completes when the app closes. */
  readonly events$: Observable<RegistryEvent> = this.subject.asObservable();

  /** @internal */
  constructor(view: RegistryView) {
    view.changes.subscribe((change) => {
      if (this.subject.observed) this.publish(change);
    });
    view.renewals.subscribe((entry, origin) => {
      if (!this.subject.observed) return;
      const instance = { ...entry.listed, lastRenewedAt: lastRenewedAt(entry) };
      this.subject.next({ type: 'renewed', ...instanceEvent(instance, origin) });
    });
  }

  on<Type extends RegistryEvent['type']>(type: Type): Observable<Extract<RegistryEvent, { type: Type }>> {
    return this.events$.pipe(
      filter((event): event is Extract<RegistryEvent, { type: Type }> => event.type === type),
    );
  }

  /** @internal */
  announce(type: 'registry-available' | 'server-started'): void {
    this.subject.next({ type });
  }

  /** @internal */
  complete(): void {
    this.subject.complete();
  }

  private publish(change: Change): void {
    const { before, after, origin, cause } = change;
    if (after && isRegistration(change))
      this.subject.next({ type: 'registered', ...instanceEvent(after, origin) });
    if (before && after && before.status !== after.status) {
      this.subject.next({ type: 'status-changed', previous: before.status, ...instanceEvent(after, origin) });
    }
    if (before && !after) {
      const reason = cause === 'expire' ? 'expired' : 'requested';
      this.subject.next({ type: 'cancelled', reason, ...instanceEvent(before, origin) });
    }
  }
}

function instanceEvent(instance: Instance, origin: Origin): InstanceEvent {
  return { instance, replication: origin !== 'local' };
}
