import type { Instance } from '#protocol';

/**
 * Builds an `Instance` with typical values. Its host name and IP address are reserved for examples and never
 * contacted.
 */
export function anInstance(changes: Partial<Instance> = {}): Instance {
  const app = changes.app ?? 'ORDERS';
  return {
    id: 'orders-1',
    app,
    hostName: 'orders-1.example',
    ipAddr: '192.0.2.1',
    status: 'UP',
    overriddenStatus: 'UNKNOWN',
    port: 8080,
    portEnabled: true,
    securePort: 443,
    securePortEnabled: false,
    countryId: 1,
    dataCenter: { name: 'MyOwn' },
    renewalIntervalMs: 30_000,
    leaseDurationMs: 90_000,
    registeredAt: 0,
    lastRenewedAt: 0,
    evictedAt: 0,
    serviceUpAt: 0,
    metadata: {},
    isCoordinatingDiscoveryServer: false,
    lastUpdatedAt: 0,
    lastDirtyAt: 1_700_000_000_000,
    vipAddress: app.toLowerCase(),
    ...changes,
  };
}

/**
 * Builds the JSON body with which a client registers. `fields` adds or replaces fields, by their names in Eureka's
 * JSON.
 */
export function registration(app: string, id: string, fields: Record<string, unknown> = {}) {
  return {
    instance: {
      instanceId: id,
      app,
      hostName: 'host.example',
      ipAddr: '192.0.2.1',
      status: 'UP',
      port: { $: 8080, '@enabled': 'true' },
      securePort: { $: 443, '@enabled': 'false' },
      dataCenterInfo: { '@class': 'com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo', name: 'MyOwn' },
      vipAddress: app.toLowerCase(),
      lastDirtyTimestamp: '1700000000000',
      ...fields,
    },
  };
}
