const MAX_SRV_WEIGHT = 65_535;

export interface SrvRank {
  readonly priority: number;
  readonly weight: number;
}

/**
 * Converts the `weight` metadata of a service's instances into SRV priorities and weights, so that DNS
 * clients spread their calls in the same proportions as Muster's own load balancer.
 */
export class EndpointWeights {
  /**
   * The weights of the instances at each host and port. Instances with the same host and port get one SRV
   * record, whose weight is the sum of theirs.
   */
  private readonly weights = new Map<string, number[]>();
  /**
   * The factor that scales the weights into the range of an SRV record. It is cleared whenever a weight is
   * added or removed, and computed again for the next answer.
   */
  private factor: number | undefined;

  /** Adds the weight of one instance to an endpoint if `change` is 1, or removes it if `change` is -1. */
  count(endpoint: string, weight: number, change: 1 | -1): void {
    const weights = this.weights.get(endpoint) ?? [];
    if (change > 0) weights.push(weight);
    else weights.splice(weights.indexOf(weight), 1);
    if (weights.length > 0) this.weights.set(endpoint, weights);
    else this.weights.delete(endpoint);
    this.factor = undefined;
  }

  rankOf(endpoint: string): SrvRank {
    this.factor ??= scaleFactor(Array.from(this.weights.values(), sum));
    // When every weight is 0, Muster's load balancer treats all instances alike, so DNS does the same.
    if (this.factor === 0) return { priority: 1, weight: 1 };
    const weight = sum(this.weights.get(endpoint) ?? []);
    // An instance of weight 0 should get no calls, but under RFC 2782 an SRV weight of 0 still gets a few.
    // Its record is therefore given priority 2, which clients use only when no record of priority 1 works.
    if (weight === 0) return { priority: 2, weight: 0 };
    return { priority: 1, weight: Math.min(MAX_SRV_WEIGHT, Math.max(1, Math.round(weight * this.factor))) };
  }
}

/**
 * Returns the factor by which to multiply the weights. It is 0 if all weights are 0, and 1 if they are all
 * integers that an SRV record can hold. Otherwise it scales the largest weight to the largest that an SRV
 * record can hold.
 */
function scaleFactor(weights: readonly number[]): number {
  const largest = weights.reduce((a, b) => Math.max(a, b), 0);
  if (largest === 0) return 0;
  return largest <= MAX_SRV_WEIGHT && weights.every(Number.isInteger) ? 1 : MAX_SRV_WEIGHT / largest;
}

function sum(weights: readonly number[]): number {
  return weights.reduce((a, b) => a + b, 0);
}
