import { type InstanceName, isHeldBySplit, keyOf } from '#protocol';
import type { Change } from '../../registry/change-log.js';
import type { Entry } from '../../registry/entry.js';
import type { MeshPort } from '../../registry/replication-port.js';
import { isHealthy } from '../../registry/status-rules.js';
import type { Peer } from './peer.js';
import { Work } from './task-queue.js';

/**
 * A Java node fetches the list some time before its port opens, and takes it over some time afterwards. This is long
 * enough for that, and for several heartbeats of each instance.
 */
export const CORRECTION_PERIOD_MS = 120_000;

/**
 * Sends an instance's registration to the Java Eureka peers again whenever they may list it as a split once did. A
 * starting Java node copies the list that clients see, and would otherwise keep a split's labels and its
 * `OUT_OF_SERVICE` for as long as the instance runs.
 */
export class EurekaCorrections {
  constructor(
    private readonly registry: MeshPort,
    private readonly peers: () => readonly Peer[],
  ) {}

  follow(): void {
    const { registry } = this;
    registry.changes.subscribe((change) => this.followChange(change));
    registry.renewals.subscribe((entry, origin) => {
      if (origin !== 'cluster') this.followHeartbeat(entry);
    });
    registry.splitEchoes.found.subscribe((name) => this.resend(name));
  }

  /** An instance that reports a status such as `DOWN` needs no correction, because that registration is passed on anyway. */
  private followChange({ before, after, record }: Change): void {
    if (before && after && isHeldBySplit(before) && !isHeldBySplit(after) && isHealthy(record.baseStatus))
      this.resend(record);
  }

  /**
   * A peer that has just come within reach may have missed the end of a hold. The correction waits for the instance's
   * next heartbeat, so that it cannot bring back an instance which has meanwhile been cancelled on that peer.
   */
  private followHeartbeat({ record, listed }: Readonly<Entry>): void {
    if (this.registry.splits.get(record.app) && !isHeldBySplit(listed))
      this.resend(record, CORRECTION_PERIOD_MS);
  }

  private resend({ app, id }: InstanceName, reachedWithinMs: number = Infinity): void {
    const since = this.registry.clock.monotonicMs() - reachedWithinMs;
    for (const peer of this.peers()) {
      if (peer.kind === 'eureka' && peer.health.reachedAt >= since)
        peer.offer(keyOf(app, id), app, id, Work.register);
    }
  }
}
