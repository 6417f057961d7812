// The options of the load balancer. options-drift.ts checks them against the settings classes.
import type { StrategyName } from './service-policy.js';

/** The keys of Spring Cloud LoadBalancer that can be set for all services or for a single service. */
export interface SpringServiceBalancerOptions {
  /**
   * `zone-preference` keeps calls in the caller's zone while that zone has usable instances. `weighted` spreads calls
   * by each instance's metadata `weight`. Default: `default`, which does neither.
   */
  configurations?: 'default' | 'zone-preference' | 'weighted';
  /**
   * The caller's zone. By default the caller's own metadata `zone`, or else the first of its availability zones.
   */
  zone?: string;
  /**
   * Calls prefer instances whose metadata `hint` has this value. The key is a service's name, or `default` for all
   * services. Default: none.
   */
  hint?: Record<string, string>;
  /** A request header whose value replaces `hint` for a single call. Spring uses `X-SC-LB-Hint`. Default: none. */
  hintHeaderName?: string;
  /** When and how often a failed call is tried again. */
  retry?: {
    /** Whether failed calls are retried. Default: `true`. */
    enabled?: boolean;
    /** How many times a call is retried on one instance before the next instance is tried. Default: `0`. */
    maxRetriesOnSameServiceInstance?: number;
    /**
     * How many further instances a call may try. Default: `2`. While this is not set and
     * `maxRetriesOnSameServiceInstance` is 0, up to 9 instances to which no connection can be made are not counted.
     */
    maxRetriesOnNextServiceInstance?: number;
    /** Whether every call is treated as idempotent, so that a POST may take effect twice. Default: `false`. */
    retryOnAllOperations?: boolean;
    /** The HTTP statuses after which an idempotent call goes to another instance. Default: 502, 503 and 504. */
    retryableStatusCodes?: readonly number[];
    /** The wait before each retry. */
    backoff?: {
      /** Whether to wait before each retry, twice as long each time. Default: `false`. */
      enabled?: boolean;
      /** The first wait, in milliseconds or as text such as `50ms`. Default: `5`. */
      minBackoff?: number | string;
      /** The longest wait, in milliseconds or as text such as `5s`. Default: one hour. */
      maxBackoff?: number | string;
      /** The share, from 0 to 1, by which a wait varies at random. Default: `0.5`. */
      jitter?: number;
    };
  };
}

/** The keys below `spring.cloud.loadbalancer`. */
export interface SpringBalancerOptions extends SpringServiceBalancerOptions {
  /**
   * Settings for single services, by service name. Whatever a service leaves unset follows the general setting.
   */
  clients?: Record<string, SpringServiceBalancerOptions>;
}

/** Muster's own balancing keys that can be set for all services or for a single service. */
export interface ServiceBalancerOptions {
  /**
   * How an instance is picked for a call. Default: `peak-ewma`, which prefers fast instances with few calls in flight.
   * Spring's `configurations: 'weighted'` overrides this key, unless it is set for a single service.
   */
  strategy?: StrategyName;
  /** Only instances whose metadata has all of these entries are called. Default: none. */
  metadata?: Record<string, string>;
  /**
   * A path that is put in front of the path of each HTTP call; `/` means none. By default the instance's metadata
   * `base-path`.
   */
  basePath?: string;
  /**
   * How long a call may wait for its answer, including all hooks and retries, in milliseconds or as text such as
   * `5s`. Default: `0`, which sets no limit.
   */
  timeout?: number | string;
  /**
   * How long one attempt of a call may wait for its answer, in milliseconds or as text such as `5s`. Default: `0`,
   * which sets no limit.
   */
  attemptTimeout?: number | string;
  /**
   * Whether a GET, a HEAD or a gRPC method marked `NO_SIDE_EFFECTS` that is slow to be answered is also sent to a
   * second instance, and so may run twice. Default: `false`.
   */
  hedging?: boolean;
  /** Spares a failing service from further calls. */
  circuitBreaker?: {
    /** Whether calls are rejected at once while most calls to their service fail. Default: `false`. */
    enabled?: boolean;
  };
  /**
   * The name of a request header. Calls with the same value in that header go to the same instance, while it can be
   * reached and the service's instances stay the same. Default: none.
   */
  affinityHeader?: string;
  /**
   * The name of a cookie. Calls with the same value in that cookie go to the same instance, unless they have the
   * `affinityHeader`. Default: none.
   */
  affinityCookie?: string;
  /** Takes an instance that keeps failing out of rotation for a while, which is called an ejection. */
  ejection?: {
    /**
     * How many failures in a row eject an instance. With 0, no instance is ever ejected, not even a frozen one.
     * Default: `3`.
     */
    failures?: number;
    /**
     * The length of an instance's first ejection, in milliseconds or as text such as `5s`. If the instance goes on
     * failing, each further ejection is twice as long, up to `maxTime`. Default: `5000`.
     */
    baseTime?: number | string;
    /** The length of the longest ejection, in milliseconds or as text such as `1m`. Default: `60000`. */
    maxTime?: number | string;
  };
  /** Limits the number of retries, so that they cannot overload a service that is already failing. */
  retryBudget?: {
    /** How many retries are allowed for each call of the last 10 seconds. Default: `0.2`. */
    ratio?: number;
    /** How many retries per second are allowed on top of `ratio`, averaged over 10 seconds. Default: `10`. */
    minPerSecond?: number;
  };
}

/** The keys below `muster.loadbalancer`. */
export interface BalancerOptions extends ServiceBalancerOptions {
  /**
   * Settings for single services, by service name. Whatever a service leaves unset follows the general setting.
   */
  clients?: Record<string, ServiceBalancerOptions>;
}
