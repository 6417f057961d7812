import { Key, Settings } from '#config';

const MIB = 2 ** 20;

@Settings('muster.limits')
export class LimitSettings {
  @Key.integer('Instances in the registry. A new one beyond that gets 429.', { min: 1 })
  maxInstances: number = 1_000_000;

  @Key.integer('Bytes in a registration, after inflation. A larger one gets 413.', {
    min: 1024,
    max: 256 * MIB,
  })
  maxBodyBytes: number = 2 * MIB;

  @Key.integer("Bytes in a peer's batch, after inflation.", { min: 1024, max: 256 * MIB })
  maxBatchBytes: number = 64 * MIB;

  @Key.integer('Open connections to the standalone server. One more is closed at once.', { min: 1 })
  maxConnections: number = 250_000;
}
