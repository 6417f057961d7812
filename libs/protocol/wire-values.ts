import type { DataCenter } from './instance.js';

export const EMPTY_MAP_CLASS = 'java.util.Collections$EmptyMap';

const COMPACT_AMAZON_KEYS = new Set([
  'instance-id',
  'public-ipv4',
  'public-hostname',
  'local-ipv4',
  'availability-zone',
]);

export function classOf({ name }: DataCenter): string {
  return name === 'Amazon'
    ? 'com.netflix.appinfo.AmazonInfo'
    : 'com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo';
}

export function compactDataCenter(dataCenter: DataCenter): DataCenter {
  if (!dataCenter.metadata) return dataCenter;
  const kept = Object.entries(dataCenter.metadata).filter(([key]) => COMPACT_AMAZON_KEYS.has(key));
  return { name: dataCenter.name, metadata: Object.fromEntries(kept) };
}

/** Converts to whole seconds. It rounds up, because clients would read 0 seconds as "use the default duration". */
export function seconds(ms: number): number {
  return Math.ceil(ms / 1000);
}
