import { distinctUntilChanged, map, merge, Subject, type Observable } from 'rxjs';
import { MAX_WATCHED_SERVICES, printable, serviceName } from '#protocol';
import { CachedDiscoveryClient, type DiscoveryContext } from '../discovery/cached-discovery-client.js';
import type { LocalRegistry } from '../discovery/local-registry.js';
import type { ServiceInstance } from '../discovery/discovery-client.js';
import type { Log } from '#common';

/** Keeps the request line within the 8 kB that proxies allow. */
const MAX_QUERY_CHARS = 6000;

/**
 * Answers for some services only, and adds others as they are asked for. A poll brings the whole registry, but the
 * rest is hidden all the same, so that an app does not work against one server and fail against another.
 */
export class FilteredDiscoveryClient extends CachedDiscoveryClient {
  private readonly widened = new Subject<void>();
  readonly widened$: Observable<void> = this.widened.asObservable();
  private names: ReadonlySet<string> | undefined;
  private readonly asked = new Set<string>();

  constructor(
    local: LocalRegistry,
    context: DiscoveryContext,
    services: readonly string[],
    private readonly log: Log,
  ) {
    super(local, context);
    this.names = withinLimits(services.map(serviceName));
    local.updates$.subscribe({ complete: () => this.widened.complete() });
  }

  /** In lower case. `undefined` once they are too many for a stream to name, and all are followed. */
  get followed(): string[] | undefined {
    return this.names && [...this.names];
  }

  override getInstances(service: string): ServiceInstance[] {
    if (!this.names || this.names.has(service)) return super.getInstances(service);
    const name = serviceName(service);
    if (!name || this.names.has(name)) return super.getInstances(service);
    if (this.asked.size === 0) queueMicrotask(() => this.widen());
    this.asked.add(name);
    return super.getInstances('');
  }

  override getServices(): string[] {
    return super.getServices().filter((name) => this.names?.has(name) ?? true);
  }

  override watch(service: string): Observable<ServiceInstance[]> {
    const afterWidening = this.widened$.pipe(map(() => this.getInstances(service)));
    return merge(super.watch(service), afterWidening).pipe(distinctUntilChanged());
  }

  private widen(): void {
    const asked = [...this.asked];
    this.asked.clear();
    this.names = this.names && withinLimits([...this.names, ...asked]);
    this.log.warn(
      `Now following ${printable(asked.join(', ').slice(0, 200))} too, but the first lookup found nothing. Add it to muster.client.services.`,
    );
    this.widened.next();
  }
}

function withinLimits(names: string[]): Set<string> | undefined {
  const query = new URLSearchParams(names.map((name): [string, string] => ['service', name]));
  // One place stays free for the instance's own application.
  const fits = names.length < MAX_WATCHED_SERVICES && query.toString().length <= MAX_QUERY_CHARS;
  return fits ? new Set(names) : undefined;
}
