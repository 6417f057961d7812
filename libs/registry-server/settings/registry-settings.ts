import { Key, type KeyGroup, noEffect, Settings } from '#config';

@Settings('eureka.server')
export class RegistrySettings {
  @Key.boolean('Whether eviction stops while too much of the fleet is silent.')
  enableSelfPreservation: boolean = true;

  @Key.number('The share of the fleet that must keep renewing. The rest is also the eviction budget.', {
    min: 0,
    max: 1,
  })
  renewalPercentThreshold: number = 0.85;

  @Key.integer('How long self-preservation lasts when the rest of the fleet renews steadily.', { min: 1 })
  renewalThresholdUpdateIntervalMs: number = 900_000;

  @Key.integer('The period of the eviction budget. Leases are checked four times a second whatever it is.', {
    min: 1,
  })
  evictionIntervalTimerInMs: number = 60_000;

  @Key.boolean('Whether a heartbeat whose `lastDirtyTimestamp` differs from the stored one starts a repair.')
  syncWhenTimestampDiffers: boolean = true;

  @Key.integer(
    'How many peers must be reachable for the status document to say healthy; -1 leaves that out.',
    {
      min: -1,
    },
  )
  minAvailableInstancesForPeerReplication: number = -1;

  @Key.boolean('Whether an Amazon registration without an `instance-id` is refused.', {
    name: 'experimental.registration.validation.dataCenterInfoId',
  })
  requireAmazonId: boolean = false;
}

const AWS = 'Muster does not talk to AWS';
const JAVA_CLASS = 'it names a Java class';
const OWN_INTERVAL = 'each instance is measured against its own renewal interval';

export const IGNORED_SERVER_KEYS: KeyGroup[] = [
  noEffect('eureka.server', {
    'expected-client-renewal-interval-seconds': OWN_INTERVAL,
    'expected-number-of-renews-per-min': OWN_INTERVAL,
    'default-open-for-traffic-count': OWN_INTERVAL,
    'json-codec-name': JAVA_CLASS,
    'xml-codec-name': JAVA_CLASS,
    'property-resolver': JAVA_CLASS,
    'experimental*': 'Muster does not have this experiment',
    'version.filter.debug.response-header': 'paths are not rewritten',
    'aws*': AWS,
    'eip*': AWS,
    'route53*': AWS,
    'asg*': AWS,
    'binding-strategy': AWS,
    'use-aws-asg-api': AWS,
    'list-auto-scaling-groups-role-name': AWS,
    'prime-aws-replica-connections': AWS,
    'min-threads-for-status-replication': AWS,
    'max-threads-for-status-replication': AWS,
    'max-idle-thread-in-minutes-age-for-status-replication': AWS,
    'max-elements-in-status-replication-pool': AWS,
  }),
  noEffect('eureka.instance.registry', {
    'default-open-for-traffic-count': OWN_INTERVAL,
    'expected-number-of-clients-sending-renews': OWN_INTERVAL,
    'expected-number-of-renews-per-min': OWN_INTERVAL,
  }),
];
