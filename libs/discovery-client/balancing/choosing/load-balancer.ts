import type { ServiceInstance } from '#eureka-client';

export interface ChoiceOptions {
  /** Instances that this call has already tried. One of them is chosen only when there is no other. */
  readonly avoid?: readonly ServiceInstance[];
  /** Prefers instances whose metadata `hint` has this value. */
  readonly hint?: string;
  /**
   * The port that the call would use. An instance for which it is 0 is never chosen. By default any port will do:
   * the registered one, or one in the metadata, such as `tcp-port`.
   */
  readonly portOf?: (instance: ServiceInstance) => number;
}

/** `abandoned` says nothing about the instance: the caller gave up, or was itself at fault. */
export type AttemptOutcome = 'succeeded' | 'failed' | 'abandoned';

/** Picks the instance for a call. Service names ignore case. */
export abstract class LoadBalancer {
  /** Throws `NoInstancesError`. */
  abstract choose(service: string, options?: ChoiceOptions): ServiceInstance;

  /**
   * Reports that an attempt on a chosen instance starts; call the result once, when it ends.
   * Latency, load and ejection are learnt from these reports alone.
   */
  track(_service: string, _instance: ServiceInstance): (outcome: AttemptOutcome) => void {
    return () => {};
  }
}
