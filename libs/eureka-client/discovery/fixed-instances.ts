import { distinctUntilChanged, map, type Observable } from 'rxjs';
import type { Log } from '#common';
import type { Configuration } from '#config';
import { printable } from '#protocol';
import { SimpleDiscoverySettings } from '../settings/client-settings.js';
import { DiscoveryClient, type DiscoveryEvent, type ServiceInstance } from './discovery-client.js';
import { SharedList } from './service-index.js';

const KEY = 'spring.cloud.discovery.client.simple.instances';
/** A service, an index, and a field or an entry of the metadata. */
const ENTRY = /^(.+?)\.(\d+)\.(?:metadata\.(.+)|(uri|host|port|secure|instance[-.]?id|service[-.]?id))$/i;

export interface FixedInstance {
  readonly uri: string;
  /** `host:service:port` by default. */
  readonly instanceId?: string;
  readonly zone?: string;
  readonly metadata?: Readonly<Record<string, string>>;
}

/** `undefined` unless the URL is http or https. Its path is dropped. */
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

/** Adds the instances of Spring's simple discovery client, if the configuration has any. Throws for a bad one. */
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
    written.set(service.toLowerCase(), entries.set(index, entry));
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

/** As in Spring, the first of the two that has instances of a service gives all of them. */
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
    // An environment variable cannot spell a hyphen.
    const fixed =
      this.fixed.get(name) ??
      this.fixed.get(name.replaceAll('-', '')) ??
      this.fixed.get(name.replaceAll('-', '.'));
    if (fixed && this.isFixedFirst) return fixed.lend();
    const listed = this.registry.getInstances(service);
    return fixed && listed.length === 0 ? fixed.lend() : listed;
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
