import { BehaviorSubject, Subject, distinctUntilChanged, map, type Observable } from 'rxjs';
import {
  DiscoveryClient,
  type DiscoveryEvent,
  type ServiceInstance,
  fixedInstance,
  SharedList,
} from '#eureka-client';

/** An instance for a test: either its base URL, or an object with that URL and further details. */
export type FixedInstance =
  | string
  | {
      readonly uri: string;
      /** The instance's id. The default is `host:service:port`. */
      readonly instanceId?: string;
      readonly zone?: string;
      readonly metadata?: Readonly<Record<string, string>>;
    };

/** Maps the name of each service to its instances. */
export type FixedServices = Readonly<Record<string, readonly FixedInstance[]>>;

/** A `DiscoveryClient` that knows only the instances it is given, all of them `UP`, and opens no connection. */
export class InMemoryDiscoveryClient extends DiscoveryClient {
  private readonly events = new Subject<DiscoveryEvent>();
  private readonly changes = new BehaviorSubject<void>(undefined);
  private readonly services = new Map<string, SharedList>();

  readonly events$: Observable<DiscoveryEvent> = this.events.asObservable();
  /** A test can set this to an error to simulate a registry that cannot be reached. */
  lastError: Error | undefined = undefined;

  constructor(services: FixedServices = {}) {
    super();
    for (const [service, instances] of Object.entries(services)) this.setInstances(service, instances);
  }

  getInstances(service: string): ServiceInstance[] {
    return (this.services.get(service.toLowerCase()) ?? SharedList.EMPTY).get();
  }

  getServices(): string[] {
    return [...this.services.keys()];
  }

  watch(service: string): Observable<ServiceInstance[]> {
    return this.changes.pipe(
      map(() => this.getInstances(service)),
      distinctUntilChanged(),
    );
  }

  /** Replaces a service's instances and tells its watchers. An empty list removes the service. */
  setInstances(service: string, instances: readonly FixedInstance[]): void {
    const complete = instances.map((instance) => toServiceInstance(service, instance));
    if (complete.length === 0) this.services.delete(service.toLowerCase());
    else this.services.set(service.toLowerCase(), new SharedList(complete));
    this.changes.next();
    this.events.next({ type: 'cache-refreshed' });
  }

  onApplicationShutdown(): void {
    this.changes.complete();
    this.events.complete();
  }
}

function toServiceInstance(service: string, fixed: FixedInstance): ServiceInstance {
  const given = typeof fixed === 'string' ? { uri: fixed } : fixed;
  const url = URL.parse(given.uri);
  const instance = url?.href === `${url?.origin}/` ? fixedInstance(service, given) : undefined;
  if (instance) return instance;
  throw new TypeError(`An instance of "${service}" needs a URL such as http://127.0.0.1:3000, with no path.`);
}
