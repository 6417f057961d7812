import { describe, expect, it } from '@jest/globals';
import { loadConfiguration } from '#config';
import { ConfiguredPolicies } from './configured-policies.js';

const policiesFrom = (options: object, env = {}) =>
  new ConfiguredPolicies(loadConfiguration({ options, env }));
const spring = (loadbalancer: object) => ({ spring: { cloud: { loadbalancer } } });

describe('ConfiguredPolicies', () => {
  it("lays a service's keys over the general ones", () => {
    const policies = policiesFrom({
      ...spring({
        hint: { default: 'blue', orders: 'green' },
        retry: {
          maxRetriesOnNextServiceInstance: 4,
          backoff: { enabled: true, maxBackoff: '2s', jitter: 0 },
        },
        clients: {
          ORDERS: { retry: { retryableStatusCodes: [429] } },
          billing: { configurations: 'weighted' },
        },
      }),
      muster: {
        loadbalancer: {
          strategy: 'random',
          metadata: { stage: 'live' },
          ejection: { baseTime: '1s', maxTime: '9s' },
          clients: { orders: { metadata: { version: '2' }, retryBudget: { ratio: 0, minPerSecond: 1 } } },
        },
      },
    });
    expect(policies.of('orders')).toMatchObject({
      strategy: 'random',
      hint: 'green',
      metadata: { stage: 'live', version: '2' },
      ejection: { failures: 3, baseMs: 1000, maxMs: 9000 },
      retry: {
        onNextInstance: 4,
        statuses: [429],
        backoff: { minMs: 5, maxMs: 2000, jitter: 0 },
        budgetRatio: 0,
        budgetMinPerSecond: 1,
      },
    });
    expect(policies.of('billing')).toMatchObject({
      strategy: 'weighted',
      hint: 'blue',
      retry: { statuses: [502, 503, 504], budgetRatio: 0.2 },
    });
  });

  it('reaches a hyphenated service from the environment', () => {
    const policies = policiesFrom({}, { MUSTER_LOADBALANCER_CLIENTS_ORDERSERVICE_ATTEMPTTIMEOUT: '2s' });
    expect(policies.of('order-service').attemptTimeoutMs).toBe(2000);
  });

  it("stops the start at a bad value in any service's keys", () => {
    const options = spring({ clients: { orders: { retry: { retryableStatusCodes: '5xx' } } } });
    expect(() => policiesFrom(options)).toThrow(
      /clients\.orders\.retry\.retryable-status-codes "5xx".*HTTP statuses/,
    );
  });

  it("takes a service's own zone, else the instance's, else its first availability zone", () => {
    const balancer = spring({ configurations: 'zone-preference', clients: { orders: { zone: 'east' } } });
    const client = { availabilityZones: { 'us-east-1': 'north,south' } };
    const zones = (eureka: object) =>
      ['orders', 'billing'].map((service) => policiesFrom({ ...balancer, eureka }).of(service).preferredZone);
    expect(zones({ client, instance: { metadataMap: { zone: 'west' } } })).toEqual(['east', 'west']);
    expect(zones({ client })).toEqual(['east', 'north']);
  });

  it('says when a configuration changes nothing', () => {
    const options = spring({
      configurations: 'zone-preference',
      clients: { orders: { configurations: 'subset' } },
    });
    expect(policiesFrom(options).warnings()).toEqual([
      expect.stringContaining('"zone-preference" has no effect: set eureka.instance.metadata-map.zone'),
      expect.stringContaining('"subset" has no effect'),
    ]);
    expect(policiesFrom({}).warnings()).toEqual([]);
  });
});
