import { distinctUntilChanged, filter, map, startWith, Subject, using, type Observable } from 'rxjs';
import { type InstanceName, type InstanceStatus, isInLane } from '#protocol';
import { holdProcess } from '#common';
import { DiscoveryClient, type DiscoveryEvent, type ServiceInstance } from './discovery-client.js';
import type { LocalRegistry } from './local-registry.js';

export interface DiscoveryContext {
  /** Returns the application and id of this process's own instance. */
  self(): InstanceName;
  /** Returns the reason why the local copy of the registry is not being kept up to date, if there is one. */
  lastError(): Error | undefined;
  /** Whether a registry updates the local copy. Only then does a subscription keep the process alive. */
  readonly followsRegistry?: boolean;
}

/** Answers lookups from the local copy of the registry, whether polls or the event stream keep that copy up to date. */
export class CachedDiscoveryClient extends DiscoveryClient {
  private readonly events = new Subject<DiscoveryEvent>();
  readonly events$: Observable<DiscoveryEvent> = this.keepingProcessAlive(this.events);
  private remoteStatus: InstanceStatus = 'UNKNOWN';

  constructor(
    private readonly local: LocalRegistry,
    private readonly context: DiscoveryContext,
  ) {
    super();
    local.updates$.subscribe({ next: () => this.emitEvents(), complete: () => this.events.complete() });
  }

  get lastError(): Error | undefined {
    return this.context.lastError();
  }

  getInstances(service: string): ServiceInstance[] {
    return this.local.instancesOf(service);
  }

  /** @internal */
  override getHeldInstances(service: string): ServiceInstance[] {
    return this.local.heldOf(service);
  }

  getServices(): string[] {
    return this.local.applications().filter((name) => !isInLane(name));
  }

  watch(service: string): Observable<ServiceInstance[]> {
    const name = service.toLowerCase();
    return this.keepingProcessAlive(this.local.updates$).pipe(
      filter((touched) => touched.has(name)),
      startWith(undefined),
      map(() => this.getInstances(service)),
      distinctUntilChanged(),
    );
  }

  /**
   * Makes a subscription to `source` keep the process alive, as `fs.watch` does. The client's own fetching runs in the
   * background, so a script that only waits for changes would otherwise exit.
   */
  private keepingProcessAlive<T>(source: Observable<T>): Observable<T> {
    return using(
      () => (this.context.followsRegistry ? { unsubscribe: holdProcess() } : undefined),
      () => source,
    );
  }

  private emitEvents(): void {
    const { app, id } = this.context.self();
    const previous = this.remoteStatus;
    const current = this.local.statusOf(app, id);
    this.remoteStatus = current;
    this.events.next({ type: 'cache-refreshed' });
    if (current !== previous) this.events.next({ type: 'remote-status-changed', previous, current });
  }
}
