import { distinctUntilChanged, filter, map, startWith, Subject, type Observable } from 'rxjs';
import type { InstanceName, InstanceStatus } from '#protocol';
import { DiscoveryClient, type DiscoveryEvent } from './discovery-client.js';
import type { LocalRegistry } from './local-registry.js';
import type { ServiceInstance } from './service-instance.js';

export interface DiscoveryContext {
  self(): InstanceName;
  lastError(): Error | undefined;
}

/** Answers from the local copy, whoever feeds it. */
export class CachedDiscoveryClient extends DiscoveryClient {
  private readonly events = new Subject<DiscoveryEvent>();
  readonly events$: Observable<DiscoveryEvent> = this.events.asObservable();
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
    return this.local.updates$.pipe(
      filter((touched) => touched.has(name)),
      startWith(undefined),
      map(() => this.getInstances(service)),
      distinctUntilChanged(),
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
