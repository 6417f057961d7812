import { ALL_NAMESPACES } from '../model/source-settings.js';
import type { Labels } from '../model/objects.js';

export interface Resource {
  /** The name in URLs and in a role's rules. */
  readonly plural: string;
  readonly kind: string;
  readonly root: string;
  /** Whether the server is asked to leave out everything but each object's metadata. */
  readonly isMetadataOnly: boolean;
  /** How many objects are asked for at a time. A slice may have 1,000 endpoints. */
  readonly pageSize: number;
}

export const SERVICES: Resource = {
  plural: 'services',
  kind: 'Service',
  root: '/api/v1',
  isMetadataOnly: false,
  pageSize: 500,
};
export const PODS: Resource = {
  plural: 'pods',
  kind: 'Pod',
  root: '/api/v1',
  isMetadataOnly: true,
  pageSize: 500,
};
export const SLICES: Resource = {
  plural: 'endpointslices',
  kind: 'EndpointSlice',
  root: '/apis/discovery.k8s.io/v1',
  isMetadataOnly: false,
  pageSize: 20,
};

const METADATA_KIND = 'PartialObjectMetadata';

export type Verb = 'list' | 'watch';
export type Query = Readonly<Record<string, string>>;

/** The objects of one resource that have certain labels, in one namespace or in all. */
export class Collection {
  constructor(
    readonly resource: Resource,
    readonly namespace: string,
    private readonly labels: Labels,
    private readonly serviceName?: string,
  ) {}

  /** Words for a message, such as `pods in the namespace shop`. */
  get description(): string {
    const where = this.namespace === ALL_NAMESPACES ? 'all namespaces' : `the namespace ${this.namespace}`;
    return `${this.resource.plural} in ${where}`;
  }

  /** The same, but with the Service to which the objects belong, if there is one. */
  get ownDescription(): string {
    const { resource, namespace, serviceName } = this;
    return serviceName ? `${resource.plural} of the Service ${namespace}/${serviceName}` : this.description;
  }

  path(query: Query): string {
    const scope = this.namespace === ALL_NAMESPACES ? '' : `/namespaces/${this.namespace}`;
    const labelSelector = Object.entries(this.labels)
      .map(([key, value]) => `${key}=${value}`)
      .join(',');
    const search = new URLSearchParams({ labelSelector, ...query }).toString();
    return `${this.resource.root}${scope}/${this.resource.plural}?${search}`;
  }

  /** The `Accept` header. A server that cannot send metadata alone falls back to whole objects. */
  accept(verb: Verb): string {
    if (!this.resource.isMetadataOnly) return 'application/json';
    return `application/json;as=${METADATA_KIND}${verb === 'list' ? 'List' : ''};g=meta.k8s.io;v=v1,application/json`;
  }

  /** Whether `kind` is that of this collection's lists, or of the objects in its watches. */
  hasKind(verb: Verb, kind: unknown): boolean {
    const suffix = verb === 'list' ? 'List' : '';
    const { resource } = this;
    return kind === resource.kind + suffix || (resource.isMetadataOnly && kind === METADATA_KIND + suffix);
  }
}
