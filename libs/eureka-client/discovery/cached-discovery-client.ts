import { distinctUntilChanged, filter, map, startWith, Subject, using, type Observable } from 'rxjs';
import type { InstanceName, InstanceStatus } from '#protocol';
import { holdProcess } from '#common';
import { DiscoveryClient, type DiscoveryEvent, type ServiceInstance } from './discovery-client.js';
import type { LocalRegistry } from './local-registry.js';

export interface DiscoveryContext {
  self(): InstanceName;
  lastError(): Error | undefined;
  /** Whether the copy follows a registry, so that a subscriber has changes to wait for. */
  readonly isFed?: boolean;
}

/** Answers from the local copy, whoever feeds it. */
export class CachedDiscoveryClient extends DiscoveryClient {
  private readonly events = new Subject<DiscoveryEvent>();
  readonly events$: Observable<DiscoveryEvent> = this.awaited(this.events);
  private remoteStatus: InstanceStatus = 'UNKNOWN';

  constructor(
    private readonly local: LocalRegistry,
    private readonly context: DiscoveryContext,
  ) {
    super();
    local.updates$.subscribe({ next: () => this.announce(), complete: () => this.events.complete() });
  }

  get lastError(): Error | undefined {
    return this.context.lastError();
  }

  getInstances(service: string): ServiceInstance[] {
    return this.local.instancesOf(service);
  }

  getServices(): string[] {
    return this.local.applications();
  }

  watch(service: string): Observable<ServiceInstance[]> {
    const name = service.toLowerCase();
    return this.awaited(this.local.updates$).pipe(
      filter((touched) => touched.has(name)),
      startWith(undefined),
      map(() => this.getInstances(service)),
      distinctUntilChanged(),
    );
  }

  /** Fetching holds no process open, but a subscription does, as one to a file's changes would. */
  private awaited<T>(source: Observable<T>): Observable<T> {
    return using(
      () => (this.context.isFed ? { unsubscribe: holdProcess() } : undefined),
      () => source,
    );
  }

  private announce(): void {
    const { app, id } = this.context.self();
    const previous = this.remoteStatus;
    const current = (this.remoteStatus = this.local.statusOf(app, id));
    this.events.next({ type: 'cache-refreshed' });
    if (current !== previous) this.events.next({ type: 'remote-status-changed', previous, current });
  }
}
