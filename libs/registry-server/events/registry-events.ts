import { Injectable } from '@nestjs/common';
import { filter, type Observable, Subject } from 'rxjs';
import type { Instance, InstanceStatus } from '#protocol';
import type { Change, Origin } from '../registry/change-log.js';
import { isRegistration } from '../registry/recent-activity.js';
import { RegistryCore } from '../registry/registry-core.js';

interface InstanceEvent {
  readonly instance: Instance;
  /** Whether this node learnt it from another node or from its saved state. */
  readonly replication: boolean;
}

export type RegistryEvent =
  | (InstanceEvent & { readonly type: 'registered' })
  | (InstanceEvent & { readonly type: 'renewed' })
  | (InstanceEvent & { readonly type: 'cancelled'; readonly reason: 'requested' | 'expired' })
  | (InstanceEvent & { readonly type: 'status-changed'; readonly previous: InstanceStatus })
  | { readonly type: 'registry-available' }
  | { readonly type: 'server-started' };

/** What happens in the registry, for its host. Subscribers run inside the write, so they must be quick. */
@Injectable()
export class RegistryEvents {
  private readonly subject = new Subject<RegistryEvent>();
  /** Completes when the app closes. */
  readonly events$: Observable<RegistryEvent> = this.subject.asObservable();

  /** @internal */
  constructor(core: RegistryCore) {
    core.table.changes.subscribe((change) => this.subject.observed && this.describe(change));
    core.table.renewals.subscribe((entry, origin) => {
      if (!this.subject.observed) return;
      const instance = { ...entry.listed, lastRenewedAt: core.registry.lastRenewedAt(entry) };
      this.subject.next({ type: 'renewed', ...about(instance, origin) });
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

  private describe(change: Change): void {
    const { before, after, origin, cause } = change;
    if (after && isRegistration(change)) this.subject.next({ type: 'registered', ...about(after, origin) });
    if (before && after && before.status !== after.status) {
      this.subject.next({ type: 'status-changed', previous: before.status, ...about(after, origin) });
    }
    if (before && !after) {
      const reason = cause === 'expire' ? 'expired' : 'requested';
      this.subject.next({ type: 'cancelled', reason, ...about(before, origin) });
    }
  }
}

function about(instance: Instance, origin: Origin): InstanceEvent {
  return { instance, replication: origin !== 'local' };
}
