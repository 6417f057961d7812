import { Key, Settings } from '#config';

const HOUR_MS = 3_600_000;

@Settings('muster.cluster.redis')
export class RedisSettings {
  @Key.text(
    'The Redis that joins the nodes: `redis://host:6379/0`, `redis+sentinel://host1,host2/master` or `redis+cluster://host1,host2`. With `rediss` in place of `redis` it uses TLS.',
    { secret: true },
  )
  url: string | undefined = undefined;

  @Key.text('The Redis user. It beats one in the URL.')
  username: string | undefined = undefined;

  @Key.text('The Redis password. It beats one in the URL.', { secret: true })
  password: string | undefined = undefined;

  @Key.text('The password of the Sentinels, if they have one.', { secret: true })
  sentinelPassword: string | undefined = undefined;

  @Key.text("A PEM file of the certificates to trust for TLS, in place of the system's.")
  trustStore: string | undefined = undefined;

  @Key.text('A PEM file with the certificate and key that this node shows to Redis.')
  keyStore: string | undefined = undefined;

  @Key.text('Nodes with the same prefix form one registry. Its keys begin with `{prefix}:`.', {
    check: (value) =>
      /^[\w.:-]{1,100}$/.test(value ?? '') ? undefined : 'it must be 1 to 100 letters, digits or . _ : -',
  })
  keyPrefix: string = 'muster';

  @Key.duration('How long Redis may take to answer, before the node connects afresh.', {
    min: 100,
    max: HOUR_MS,
  })
  timeout: number = 5000;

  @Key.duration(
    'How long eviction waits for a node that has vanished, since it may hold heartbeats. Give all nodes the same value.',
    { min: 1000, max: 24 * HOUR_MS },
  )
  nodeTimeout: number = 90_000;

  @Key.integer('Changes kept in the stream. A node that falls further behind reloads.', { min: 1 })
  streamLength: number = 100_000;
}
