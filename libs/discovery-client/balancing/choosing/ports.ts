import type { ServiceInstance } from '#eureka-client';
import type { ChoiceOptions } from './load-balancer.js';

/** Returns the port that a call with these options would use on the instance, or 0 if the instance has none for it. */
export function portFor(instance: ServiceInstance, options: ChoiceOptions | undefined): number {
  return (options?.portOf ?? anyPortOf)(instance);
}

/**
 * Returns the instance's registered port, or else any port in its metadata, or else 0. `management.port` does not
 * count, because Eureka clients add it by themselves and it serves no calls.
 */
function anyPortOf({ port, metadata }: ServiceInstance): number {
  const isPort = (key: string): boolean =>
    /port$/i.test(key) && key !== 'management.port' && Number(metadata[key]) > 0;
  return port || Number(metadata[Object.keys(metadata).find(isPort) ?? ''] ?? 0);
}
