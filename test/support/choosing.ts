import { balancing } from './balancing.js';

export const at = (id: string, more = {}) => ({ uri: `http://${id}.example`, instanceId: id, ...more });
export const ABC = [at('a'), at('b'), at('c')];
export const STRATEGY = 'muster.loadbalancer.strategy';
export const STRATEGIES = ['peak-ewma', 'round-robin', 'random', 'weighted'];

/** Builds a load balancer for the service `orders`, with helpers that count its choices. No instance is ever called. */
export function orders(instances = ABC, settings = {}, strategies = undefined) {
  const parts = balancing({ orders: instances }, settings, undefined, undefined, undefined, strategies);
  /**
   * Makes calls one after another, and returns how many went to each instance. For the id of the chosen instance,
   * `answer` returns the call's latency in milliseconds, or `fail`.
   */
  const run = (calls: number, answer: (id: string) => number | 'fail' = () => 1, options = {}) => {
    const counts: Record<string, number> = {};
    for (let call = 0; call < calls; call++) {
      const instance = parts.balancer.choose('Orders', options);
      counts[instance.instanceId] = (counts[instance.instanceId] ?? 0) + 1;
      const end = parts.balancer.track('orders', instance);
      const latency = answer(instance.instanceId);
      if (latency !== 'fail') parts.clock.advance(latency);
      end(latency === 'fail' ? 'failed' : 'succeeded');
    }
    return counts;
  };
  /** Returns the ids of the instances that twelve choices reach, sorted and joined, such as `bc`. */
  const inRotation = (options = {}) => {
    const ids = Array.from({ length: 12 }, () => parts.balancer.choose('orders', options).instanceId);
    return [...new Set(ids)].sort().join('');
  };
  return { ...parts, run, inRotation };
}

export const failing = (ids: string) => (id: string) => (ids.includes(id) ? 'fail' : 0);
