import type { StrategyName } from './service-policy.js';

/** Milliseconds, or text such as `5s`. */
type Duration = number | string;

interface SpringServiceOptions {
  configurations?: 'default' | 'zone-preference' | 'weighted';
  zone?: string;
  hint?: Record<string, string>;
  hintHeaderName?: string;
  retry?: {
    enabled?: boolean;
    maxRetriesOnSameServiceInstance?: number;
    maxRetriesOnNextServiceInstance?: number;
    retryOnAllOperations?: boolean;
    retryableStatusCodes?: readonly number[];
    backoff?: { enabled?: boolean; minBackoff?: Duration; maxBackoff?: Duration; jitter?: number };
  };
}

/** `spring.cloud.loadbalancer` in `forRoot()`. */
export interface SpringBalancerOptions extends SpringServiceOptions {
  clients?: Record<string, SpringServiceOptions>;
}

interface ServiceBalancerOptions {
  strategy?: StrategyName;
  metadata?: Record<string, string>;
  basePath?: string;
  timeout?: Duration;
  attemptTimeout?: Duration;
  hedging?: boolean;
  circuitBreaker?: { enabled?: boolean };
  affinityHeader?: string;
  affinityCookie?: string;
  ejection?: { failures?: number; baseTime?: Duration; maxTime?: Duration };
  retryBudget?: { ratio?: number; minPerSecond?: number };
}

/** `muster.loadbalancer` in `forRoot()`. */
export interface BalancerOptions extends ServiceBalancerOptions {
  clients?: Record<string, ServiceBalancerOptions>;
}
