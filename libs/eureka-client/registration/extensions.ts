import type { DataCenter, InstanceStatus } from '#protocol';
import type { ServiceRegistration } from './service-registration.js';

/**
 * Decides the status that this instance reports to the registry, unless the app has set a status other than `UP` with
 * `ServiceRegistration.setStatus`. To use it, provide an implementation under this class as the injection token, in
 * any module of the app.
 */
export abstract class HealthCheckHandler {
  /**
   * Returns the instance's status, or `undefined` to keep the current one. The status becomes `DOWN` if this throws, or
   * gives no result within `eureka.client.instance-info-replication-interval-seconds`.
   */
  abstract getStatus(
    current: InstanceStatus,
  ): InstanceStatus | undefined | Promise<InstanceStatus | undefined>;
}

/**
 * Runs once at start-up, before the first registration. If it throws, the app does not start. To use it, provide an
 * implementation under this class as the injection token, in any module of the app.
 */
export abstract class PreRegistrationHook {
  abstract beforeRegistration(registration: ServiceRegistration): void | Promise<void>;
}

/**
 * Supplies the instance's `dataCenterInfo` from code, and is called once at start-up. To use it, provide an
 * implementation under this class as the injection token, in any module of the app.
 */
export abstract class DataCenterProvider {
  abstract getDataCenter(): DataCenter | Promise<DataCenter>;
}

/**
 * Decides how long a stopping instance keeps serving after it has left the registry. Replace this provider to wait for
 * a condition of your own.
 */
export abstract class DrainPolicy {
  /**
   * Resolves when callers have stopped choosing this instance. `periodMs` is the value of
   * `muster.client.drain-period`.
   */
  abstract waitForCallers(periodMs: number): Promise<void>;
}

/**
 * Supplies the bearer token for requests to the registry. It takes precedence over `muster.client.token`, but not
 * over credentials in a registry URL. To use it, provide an implementation under this class as the injection token,
 * in any module of the app.
 */
export abstract class RegistryTokenProvider {
  /** Is called before every request to the registry, so it should cache a token until that token is about to expire. */
  abstract getToken(): string | Promise<string>;
}
