import type { Clock } from '#common';
import type { Instance, InstanceName, InstanceStatus, Metadata } from '#protocol';
import type { Source } from './change-log.js';
import { note } from './record-codec.js';
import type { AuthoredStamp, InstanceRecord, LiveRecord, Mark, Version } from './record.js';
import { isHealthy, isSuspected } from './status-rules.js';

/**
 * Builds the record that results from each kind of write on this node, stamped with the time and this node's id. It
 * does not store the record or change the previous one.
 */
export class RecordWriter {
  constructor(
    private readonly clock: Clock,
    private readonly node: string,
  ) {}

  registered(previous: InstanceRecord | undefined, incoming: Instance, source: Source): LiveRecord {
    const byPeer = source.origin !== 'local';
    const now = this.clock.wallMs();
    const carried = incoming.overriddenStatus === 'UNKNOWN' ? undefined : incoming.overriddenStatus;
    const override = this.overrideAfter(previous, incoming, carried, source);
    const at = Math.max(this.nextAt(previous), (override?.at ?? 0) + 1);
    // When an instance has a status override, a Java Eureka peer sends the override in the `status` field too, so the
    // status that the instance itself reported is not in the message.
    const isMaskedByOverride = byPeer && incoming.status === carried;
    const status = isMaskedByOverride ? (previous?.instance?.status ?? 'UP') : incoming.status;
    // As in Eureka, a client that registers again does not move its instance between UP and OUT_OF_SERVICE. Only an
    // operator does that.
    const keepsBaseStatus =
      !byPeer && !override?.value && previous?.instance && isHealthy(previous.baseStatus);
    const baseStatus = keepsBaseStatus && isHealthy(status) ? previous.baseStatus : status;
    // A registration with a status such as DOWN or STARTING takes precedence over an earlier override. A registration
    // that only repeats the same status keeps its old `reportedAt`, so that an override made in between stays in force.
    const repeatsBadStatus =
      !isHealthy(status) &&
      status === (previous?.instance?.status ?? previous?.baseStatus) &&
      (isMaskedByOverride || override === previous?.override);
    const reported = repeatsBadStatus ? previous : undefined;
    return {
      app: incoming.app,
      id: incoming.id,
      version: this.version(previous, incoming.lastDirtyAt, at),
      instance: {
        ...incoming,
        status,
        overriddenStatus: 'UNKNOWN',
        registeredAt: now,
        lastRenewedAt: now,
        evictedAt: 0,
        serviceUpAt: previous?.instance?.serviceUpAt || (baseStatus === 'UP' ? now : 0),
        isCoordinatingDiscoveryServer: false,
        lastUpdatedAt: now,
        actionType: 'ADDED',
      },
      baseStatus,
      reportedAt: reported?.reportedAt ?? at,
      override,
      suspicion:
        reported && isSuspected(reported) ? this.mark<true>(reported, undefined) : previous?.suspicion,
    };
  }

  /**
   * Returns the tombstone, a record without an instance, for a cancellation. Its `version.rank`, which decides between
   * two records when they are merged, is at least the current time, so that the tombstone also beats registrations that
   * the instance sent to other nodes earlier, such as a last one with status `DOWN`.
   */
  cancelled(previous: InstanceRecord, source: Source): InstanceRecord {
    const rank = Math.max(previous.version.rank + 1, this.clock.wallMs());
    const version = signed(this.version(previous, rank, this.nextAt(previous)), source);
    return {
      ...previous,
      version,
      instance: undefined,
      override: this.mark<InstanceStatus>(previous, undefined),
    };
  }

  /** Returns the tombstone for the cancellation of an instance of which this node has no record. */
  cancelledUnseen({ app, id }: InstanceName, source: Source): InstanceRecord {
    const marks = { override: undefined, suspicion: undefined };
    const version = this.version(undefined, 0, 0);
    return this.cancelled(
      {
        app,
        id,
        version,
        instance: undefined,
        baseStatus: 'UP',
        reportedAt: 0,
        ...marks,
      },
      source,
    );
  }

  /** Returns the record with its status override set to `status`, or removed if `status` is `undefined`. */
  overridden<R extends InstanceRecord>(previous: R, status: InstanceStatus | undefined, source?: Source): R {
    return { ...previous, override: signed(this.mark(previous, status), source) };
  }

  /**
   * Applies the optional parameters of Eureka's status routes: the status to show when there is no override, and a
   * later `lastDirtyAt`. Returns `previous` itself if they change nothing.
   */
  amended(previous: LiveRecord, baseStatus = previous.baseStatus, lastDirtyAt = 0): LiveRecord {
    const dirtier = lastDirtyAt > previous.instance.lastDirtyAt;
    if (!dirtier && baseStatus === previous.baseStatus) return previous;
    return {
      ...previous,
      version: this.version(previous, lastDirtyAt, this.nextAt(previous)),
      instance: dirtier ? { ...previous.instance, lastDirtyAt } : previous.instance,
      baseStatus,
    };
  }

  withMetadata(previous: LiveRecord, metadata: Metadata, source: Source): LiveRecord {
    const now = this.clock.wallMs();
    const edited = note(changedKeys(previous.instance.metadata, metadata));
    return {
      ...previous,
      version: { ...signed(this.version(previous, 0, this.nextAt(previous)), source), edited },
      instance: { ...previous.instance, metadata, registeredAt: now, lastUpdatedAt: now },
    };
  }

  suspected(previous: LiveRecord, suspected: boolean): LiveRecord {
    return { ...previous, suspicion: this.mark(previous, suspected || undefined) };
  }

  private overrideAfter(
    previous: InstanceRecord | undefined,
    { status }: Instance,
    carried: InstanceStatus | undefined,
    source: Source,
  ): Mark<InstanceStatus> | undefined {
    const standing = previous?.override;
    if (carried) return standing?.value ? standing : signed(this.mark(previous, carried), source);
    // An override of UP was meant for the process that was running at the time. A new process that starts under the
    // same id must not receive traffic before it is ready, so the override is removed.
    const startsAnew =
      status === 'STARTING' && (previous?.instance?.status ?? previous?.baseStatus) !== 'STARTING';
    return standing?.value === 'UP' && startsAnew ? this.mark<InstanceStatus>(previous, undefined) : standing;
  }

  private mark<Value>(previous: InstanceRecord | undefined, value: Value | undefined): Mark<Value> {
    return { at: this.nextAt(previous), node: this.node, value };
  }

  private version(previous: InstanceRecord | undefined, rank: number, at: number): Version {
    return { rank: Math.max(rank, previous?.version.rank ?? 0), at, node: this.node };
  }

  private nextAt(previous: InstanceRecord | undefined): number {
    const seen = Math.max(
      previous?.version.at ?? 0,
      previous?.override?.at ?? 0,
      previous?.suspicion?.at ?? 0,
    );
    return Math.max(this.clock.wallMs(), seen + 1);
  }
}

/** Returns the keys whose values differ in `after`, separated by commas. */
export function changedKeys(before: Metadata, after: Metadata): string {
  return Object.keys(after)
    .filter((key) => after[key] !== before[key])
    .join(', ');
}

/** Adds the author to a stamp. Eureka's protocol does not carry one, so a write from a Eureka peer names that peer. */
function signed<S extends AuthoredStamp>(stamp: S, source: Source | undefined): S {
  if (source?.actor === undefined) return stamp;
  return { ...stamp, by: note(source.origin === 'eureka-peer' ? `the peer ${source.actor}` : source.actor) };
}
