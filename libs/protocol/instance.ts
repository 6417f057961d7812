/** In alphabetical order, which is the order of the reconcile hash. */
export const INSTANCE_STATUSES = ['DOWN', 'OUT_OF_SERVICE', 'STARTING', 'UNKNOWN', 'UP'] as const;

export type InstanceStatus = (typeof INSTANCE_STATUSES)[number];

export type ActionType = 'ADDED' | 'MODIFIED' | 'DELETED';

/** Keys are users' text, `__proto__` included: copy with spread or `Object.fromEntries`, never by assignment. */
export type Metadata = Readonly<Record<string, string>>;

export interface DataCenter {
  readonly name: 'MyOwn' | 'Amazon' | 'Netflix';
  /** Present for Amazon, and only for Amazon. */
  readonly metadata?: Metadata;
}

/** One instance of a service. Names that end in `At` are epoch milliseconds, 0 for "never". */
export interface Instance {
  /** Unique within the application, and case-sensitive. */
  readonly id: string;
  /** Upper case. */
  readonly app: string;
  readonly hostName: string;
  readonly ipAddr: string;
  readonly status: InstanceStatus;
  /** `UNKNOWN` when there is no override. */
  readonly overriddenStatus: InstanceStatus;
  readonly port: number;
  readonly portEnabled: boolean;
  readonly securePort: number;
  readonly securePortEnabled: boolean;
  readonly countryId: number;
  readonly dataCenter: DataCenter;
  readonly renewalIntervalMs: number;
  readonly leaseDurationMs: number;
  readonly registeredAt: number;
  readonly lastRenewedAt: number;
  readonly evictedAt: number;
  readonly serviceUpAt: number;
  readonly metadata: Metadata;
  readonly isCoordinatingDiscoveryServer: boolean;
  readonly lastUpdatedAt: number;
  /** When the instance last changed its own record, by its own clock. */
  readonly lastDirtyAt: number;
  readonly sid?: string;
  readonly appGroupName?: string;
  readonly homePageUrl?: string;
  readonly statusPageUrl?: string;
  readonly healthCheckUrl?: string;
  readonly secureHealthCheckUrl?: string;
  readonly vipAddress?: string;
  readonly secureVipAddress?: string;
  readonly actionType?: ActionType;
  readonly asgName?: string;
}

export type InstanceName = Pick<Instance, 'app' | 'id'>;

/** An instance that could not be read. To a copy it is a removal. A name that could not be read is empty. */
export interface Unreadable extends InstanceName {
  readonly actionType: 'DELETED';
  readonly problem: string;
}

export interface Application {
  readonly name: string;
  readonly instances: readonly Instance[];
  readonly unreadable?: readonly Unreadable[];
}

/** A full, delta or VIP document. */
export interface Applications {
  readonly version: number;
  readonly hash: string;
  readonly applications: readonly Application[];
}

export function isInstanceStatus(text: unknown): text is InstanceStatus {
  return INSTANCE_STATUSES.includes(text as InstanceStatus);
}

export function instancesIn({ applications }: Applications): Instance[] {
  return applications.flatMap(({ instances }) => instances);
}

export function unreadableIn({ applications }: Applications): Unreadable[] {
  return applications.flatMap(({ unreadable }) => unreadable ?? []);
}

/** One string for an application and an id. The length prefix keeps different pairs apart whatever they contain. */
export function keyOf(app: string, id: string): string {
  return `${app.length}:${app}${id}`;
}

/** The reverse of `keyOf`. */
export function nameOf(key: string): InstanceName {
  const start = key.indexOf(':') + 1;
  const end = start + Number(key.slice(0, start - 1));
  return { app: key.slice(start, end), id: key.slice(end) };
}

export type Format = 'json' | 'xml';

export interface Style {
  readonly format: Format;
  /** Eureka's short form of an instance, without lease, metadata and URLs. */
  readonly compact: boolean;
}
