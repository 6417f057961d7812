import type { DataCenter, InstanceStatus } from '#protocol';
import type { ServiceRegistration } from './service-registration.js';

/** Provide one in any module to let it decide this instance's status. */
export abstract class HealthCheckHandler {
  /** `undefined` keeps the status. An error, or no result within the replication interval, means `DOWN`. */
  abstract getStatus(
    current: InstanceStatus,
  ): InstanceStatus | undefined | Promise<InstanceStatus | undefined>;
}

/** Provide one in any module to act once at start-up, before the first registration. An error stops start-up. */
export abstract class PreRegistrationHook {
  abstract beforeRegistration(registration: ServiceRegistration): void | Promise<void>;
}

/** Provide one in any module to supply `dataCenterInfo` from code. It is asked once, at start-up. */
export abstract class DataCenterProvider {
  abstract getDataCenter(): DataCenter | Promise<DataCenter>;
}

/** Decides how long a withdrawn instance keeps serving. Replace it to wait for a sign of your own. */
export abstract class DrainPolicy {
  /** Resolves when callers have stopped choosing this instance. `periodMs` is the configured drain period. */
  abstract waitForCallers(periodMs: number): Promise<void>;
}

/** Provide one in any module to give the bearer token for the registry. It wins over `muster.client.token`. */
export abstract class RegistryTokenProvider {
  /** Asked before every request, so it should keep a token until that nears its end. */
  abstract getToken(): string | Promise<string>;
}
