import { distinctUntilChanged, map, type Observable } from 'rxjs';
import type { Log } from '#common';
import type { Configuration } from '#config';
import { printable } from '#protocol';
import { SimpleDiscoverySettings } from '../settings/client-settings.js';
import { DiscoveryClient, type DiscoveryEvent, type ServiceInstance } from './discovery-client.js';
import { SharedList } from './shared-list.js';

const KEY = 'spring.cloud.discovery.client.simple.instances';
/**
 * Matches the part of a key that follows `KEY`, such as `orders.0.uri` or `orders.0.metadata.zone`. The groups are the
 * service, the index of the instance, and either a metadata key or the name of a field.
 */
const ENTRY = /^(.+?)\.(\d+)\.(?:metadata\.(.+)|(uri|host|port|secure|instance[-.]?id|service[-.]?id))$/i;

export interface FixedInstance {
  readonly uri: string;
  /** The instance's id. The default is `host:service:port`. */
  readonly instanceId?: string;
  readonly zone?: string;
  readonly metadata?: Readonly<Record<string, string>>;
}

/**
 * Describes an instance at a fixed URL, ignoring the URL's path. Returns `undefined` unless the URL is http or https.
 */
export function fixedInstance(
  service: string,
  { uri, instanceId, zone, metadata }: FixedInstance,
): ServiceInstance | undefined {
  const url = URL.parse(uri);
  if (!url || !/^https?:$/.test(url.protocol)) return undefined;
  const secure = url.protocol === 'https:';
  const port = Number(url.port || (secure ? 443 : 80));
  return {
    serviceId: service.toUpperCase(),
    instanceId: instanceId ?? `${url.hostname}:${service.toLowerCase()}:${port}`,
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port,
    secure,
    uri: `${url.protocol}//${url.hostname}:${port}`,
    zone: zone ?? metadata?.['zone'],
    status: 'UP',
    metadata: zone === undefined ? { ...metadata } : { ...metadata, zone },
  };
}

/**
 * Returns a discovery client that also knows the instances that the configuration lists by hand, under the keys of
 * Spring's simple discovery client. Returns `registry` itself if there are none. Throws if an instance has a bad URL.
 */
export function withFixedInstances(
  registry: DiscoveryClient,
  configuration: Configuration,
  log: Log,
): DiscoveryClient {
  const { instances, order, registryOrder } = configuration.bind(SimpleDiscoverySettings);
  const written = new Map<
    string,
    Map<string, { fields: Record<string, string>; metadata: Record<string, string> }>
  >();
  for (const [name, value] of Object.entries(instances)) {
    const [, service = '', index = '', key, field] = ENTRY.exec(name) ?? [];
    if (!service) {
      log.warn(printable(`${KEY}.${name} has no effect: write ${KEY}.<service>[0].uri.`));
      continue;
    }
    const entries = written.get(service.toLowerCase()) ?? new Map();
    const entry = entries.get(index) ?? { fields: {}, metadata: {} };
    entries.set(index, entry);
    written.set(service.toLowerCase(), entries);
    if (key) entry.metadata[key] = value;
    else entry.fields[field!.toLowerCase().replace(/[-.]/, '')] = value.trim();
  }
  const fixed = new Map<string, SharedList>();
  for (const [service, entries] of written) {
    const list = [...entries].map(([index, { fields, metadata }]) => {
      const key = `${KEY}.${service}[${index}].uri`;
      const { host = '', port = '', secure = '', instanceid: instanceId } = fields;
      const uri = fields['uri'] ?? `${secure.toLowerCase() === 'true' ? 'https' : 'http'}://${host}:${port}`;
      const instance = fixedInstance(service, { uri, instanceId, metadata });
      if (!instance) throw configuration.invalid(key, 'it must be a URL such as http://localhost:3000');
      if (new URL(uri).pathname !== '/')
        log.warn(
          printable(
            `The path in ${key} has no effect, as in Spring. Give it as the instance's metadata base-path.`,
          ),
        );
      return instance;
    });
    fixed.set(service, new SharedList(list));
  }
  return fixed.size > 0 ? new CompositeDiscoveryClient(registry, fixed, order < registryOrder) : registry;
}

/**
 * Combines the registry with the instances from the configuration. As in Spring, the two are never mixed for one
 * service: they are asked in order, and the first that has any instance of the service supplies the whole list.
 */
class CompositeDiscoveryClient extends DiscoveryClient {
  readonly events$: Observable<DiscoveryEvent>;

  constructor(
    private readonly registry: DiscoveryClient,
    private readonly fixed: ReadonlyMap<string, SharedList>,
    private readonly isFixedFirst: boolean,
  ) {
    super();
    this.events$ = registry.events$;
  }

  get lastError(): Error | undefined {
    return this.registry.lastError;
  }

  getInstances(service: string): ServiceInstance[] {
    const name = service.toLowerCase();
    // The name of an environment variable cannot contain a hyphen, so a service that was configured through one has
    // its hyphens left out or turned into dots.
    const fixed =
      this.fixed.get(name) ??
      this.fixed.get(name.replaceAll('-', '')) ??
      this.fixed.get(name.replaceAll('-', '.'));
    if (fixed && this.isFixedFirst) return fixed.get();
    const listed = this.registry.getInstances(service);
    return fixed && listed.length === 0 ? fixed.get() : listed;
  }

  override getHeldInstances(service: string): ServiceInstance[] {
    return this.registry.getHeldInstances?.(service) ?? [];
  }

  getServices(): string[] {
    return [...new Set([...this.registry.getServices(), ...this.fixed.keys()])].sort();
  }

  watch(service: string): Observable<ServiceInstance[]> {
    return this.registry.watch(service).pipe(
      map(() => this.getInstances(service)),
      distinctUntilChanged(),
    );
  }
}
