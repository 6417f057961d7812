/**
 * The statuses of an instance. They must stay in alphabetical order, because Eureka's reconcile hash (a count of
 * instances by status, such as `DOWN_1_UP_7_`) lists them in that order.
 */
export const INSTANCE_STATUSES = [
  'DOWN',
  'OUT_OF_SERVICE',
  'STARTING',
  'UNKNOWN',
  'UP',
] as const satisfies readonly InstanceStatus[];

export type InstanceStatus = 'DOWN' | 'OUT_OF_SERVICE' | 'STARTING' | 'UNKNOWN' | 'UP';

export type ActionType = 'ADDED' | 'MODIFIED' | 'DELETED';

/**
 * An instance's free-form keys and values. Users choose the keys, so a key may be `__proto__`. Copy metadata with a
 * spread or `Object.fromEntries`, because assigning to that key would lose the entry.
 */
export type Metadata = Readonly<Record<string, string>>;

export interface DataCenter {
  readonly name: 'MyOwn' | 'Amazon' | 'Netflix';
  /** The AWS details of the machine. They are present exactly when `name` is `Amazon`. */
  readonly metadata?: Metadata;
}

/** One running instance of a service. Fields whose names end in `At` are epoch milliseconds, where 0 means "never". */
export interface Instance {
  /** The instance's id, which is unique within its application and is case-sensitive. */
  readonly id: string;
  /** The name of the application (the service) that the instance belongs to, in upper case. */
  readonly app: string;
  readonly hostName: string;
  readonly ipAddr: string;
  readonly status: InstanceStatus;
  /** The status that an operator has set in place of the instance's own, or `UNKNOWN` if none has been set. */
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
  /**
   * The time at which the instance last changed its own registration, by the instance's own clock. An operator's
   * status override can raise it too. Of two records of one instance, the registry keeps the one with the later time.
   */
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

/**
 * Matches the id of an instance that the Kubernetes bridge has listed, under which no client may register. The
 * group identifies the Kubernetes Service, and begins with its namespace.
 */
export const BRIDGED_ID: RegExp = /:([a-z0-9-]{1,63}:k8s-[0-9a-f]{10})$/;

/**
 * Stands for an instance whose entry could not be decoded. A client removes that instance from its local copy of the
 * registry, as if it had been deleted. `app` or `id` is empty if that field could not be read either.
 */
export interface Unreadable extends InstanceName {
  readonly actionType: 'DELETED';
  readonly problem: string;
}

export interface Application {
  readonly name: string;
  readonly instances: readonly Instance[];
  readonly unreadable?: readonly Unreadable[];
}

/**
 * A list of applications as Eureka serves it: the whole registry, its recent changes (a delta), or the instances that
 * share one virtual host name (a VIP address).
 */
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

/**
 * Joins an application name and an instance id into one map key. The key starts with the length of the name, so two
 * different pairs never give the same key, whatever characters they contain.
 */
export function keyOf(app: string, id: string): string {
  return `${app.length}:${app}${id}`;
}

/** Splits a key made by `keyOf` back into the application name and the instance id. */
export function nameOf(key: string): InstanceName {
  const start = key.indexOf(':') + 1;
  const end = start + Number(key.slice(0, start - 1));
  return { app: key.slice(start, end), id: key.slice(end) };
}

export type Format = 'json' | 'xml';

export interface Style {
  readonly format: Format;
  /** Whether instances are written in Eureka's compact form, which leaves out the lease, the metadata and the URLs. */
  readonly compact: boolean;
}
