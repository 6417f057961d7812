import { authority, type Clock, type Log, messageOf } from '#common';
import { type Instance, instanceFromJson, type InstanceStatus, printable } from '#protocol';
import type { Source } from '../registry/change-log.js';
import { RegistryFullError } from '../registry/registry-full.error.js';
import type { LiveRecord } from '../registry/record.js';
import type { LeaseView, RegistryView } from '../registry/registry-view.js';
import type { Registry } from '../registry/registry.js';
import type { RunningClock } from '../registry/running-clock.js';
import { operatorStatus } from '../registry/status-rules.js';
import type { Target } from './check-target.js';

const PROBE: Source = { origin: 'local', actor: 'a probe' };
/**
 * A target is removed from the registry, or registered as `DOWN` if an operator has edited it, when no node's
 * check has passed for this many intervals. That tolerates one failed check, and leaves time for the removal
 * to reach the other nodes within three intervals.
 */
const SILENT_INTERVALS = 2.25;

/**
 * Keeps one target that runs no Eureka client, such as a database, registered for as long as it passes a
 * periodic check. Every node runs its own probe. A check that passes counts as a heartbeat, which the cluster
 * shares like any other, and a node removes the target only when no node's check has passed. Nodes that
 * disagree therefore cannot make the target come and go.
 *
 * Removing a target would discard a status override or metadata that an operator has set, so a failing target
 * that has metadata, or an override other than `UP`, is registered as `DOWN` instead. Failed checks then
 * renew its lease, and the first check that passes on any node registers it as `UP` again.
 */
export class Probe {
  readonly app: string;
  readonly id: string;
  /** Whether this node's latest check passed. It is `undefined` until the first check has ended. */
  passes: boolean | undefined = undefined;
  lastFailure: { readonly at: number; readonly reason: string } | undefined = undefined;
  private address: string | undefined;
  private startedAt: number | undefined;
  private nextAt = -Infinity;
  private passedAt = -Infinity;

  constructor(
    readonly target: Target,
    private readonly check: () => Promise<string>,
    private readonly clock: Clock,
    private readonly running: RunningClock,
    private readonly view: RegistryView,
    private readonly leases: LeaseView,
    private readonly registry: Registry,
    private readonly log: Log,
  ) {
    this.app = target.service.toUpperCase();
    this.id = authority(target.host, target.port);
  }

  /**
   * Extends the target's lease without checking it. Call this instead of `step` until the node is ready, so
   * that a target which was loaded from the saved registry at start-up is not evicted before its first check.
   */
  wait(): void {
    this.registry.grantGraceLease(this.app, this.id);
  }

  /**
   * Starts a check if one is due, and removes the target or registers it as `DOWN` if no node has reached it
   * for `SILENT_INTERVALS` intervals. Call it several times a second.
   */
  step(): void {
    const { clock, view, leases, running } = this;
    const { intervalMs } = this.target;
    const now = clock.monotonicMs();
    this.startedAt ??= now;
    if (now >= this.nextAt) {
      this.nextAt = now - this.nextAt < intervalMs ? this.nextAt + intervalMs : now + intervalMs;
      this.check().then(
        (address) => this.passed(address),
        (error: unknown) => this.failed(error),
      );
    }
    const entry = view.get(this.app, this.id);
    if (!entry) return;
    if (isDown(entry.record)) {
      // A failing target stays registered as `DOWN` only to preserve an operator's override or metadata, so
      // remove it once it has neither. `takeOut` also removes an override to `UP`, which would bring it
      // calls.
      if (!isEdited(entry.record) || entry.listed.status === 'UP') this.takeOut(entry.record);
      return;
    }
    const silentMs = SILENT_INTERVALS * intervalMs;
    if (now - this.passedAt < intervalMs || running.sincePauseMs < silentMs) return;
    if (leases.inquire(entry) - Math.max(entry.heardAt, this.startedAt) >= silentMs)
      this.takeOut(entry.record);
  }

  private passed(address: string): void {
    const { clock, view, registry } = this;
    const own = view.get(this.app, this.id)?.record.instance;
    // A host name may resolve to different addresses on different nodes. So that they do not keep overwriting
    // each other, this node replaces the registered address only when the address that it reaches has itself
    // changed.
    const hasMoved = address !== (this.address ?? address) && address !== own?.ipAddr;
    const isCurrent = own?.renewalIntervalMs === this.renewalSeconds * 1000 || this.address !== undefined;
    this.address = address;
    this.passedAt = clock.monotonicMs();
    const isListed = own?.status === 'UP' && !hasMoved && isCurrent;
    const isRenewed = isListed && registry.renew(this.app, this.id, {}, PROBE) === 'renewed';
    if (!isRenewed && !this.register('UP', address)) return;
    this.passes = true;
  }

  private failed(error: unknown): void {
    const { view, registry } = this;
    this.noteFailure(error);
    const record = view.get(this.app, this.id)?.record;
    if (record && isDown(record)) registry.renew(this.app, this.id, {}, PROBE);
    // If a target with a status override was evicted while no node was checking it, the override survives
    // only in the record of that eviction, which expires. Register the target as `DOWN` to keep the override.
    if (!record && operatorStatus(view.tombstone(this.app, this.id)?.record))
      this.register('DOWN', this.address ?? this.target.host);
  }

  /**
   * Stops callers from using a target that no node can reach. It is removed, or registered as `DOWN` if an
   * operator has given it metadata or a status other than `UP`.
   */
  private takeOut(record: LiveRecord): void {
    const { registry } = this;
    // An override to `UP` is removed, because it would keep sending callers to a dead target.
    if (record.override?.value === 'UP')
      registry.removeOverride(this.app, this.id, undefined, undefined, PROBE);
    if (isEdited(record)) {
      this.register('DOWN', record.instance.ipAddr);
      return;
    }
    // An ordinary cancellation also ends any status override. That could undo an override which an operator
    // has just set on another node, and which has not arrived here yet.
    registry.cancelKeepingOverride(this.app, this.id, PROBE);
  }

  /** Registers the target with this status. Returns false, and records a failure, if the registry is full. */
  private register(status: InstanceStatus, ipAddr: string): boolean {
    try {
      this.registry.register(this.describe(status, ipAddr), PROBE);
      return true;
    } catch (error) {
      if (!(error instanceof RegistryFullError)) throw error;
      this.noteFailure(error);
      return false;
    }
  }

  private noteFailure(error: unknown): void {
    const reason = printable(messageOf(error) || String((error as NodeJS.ErrnoException).code));
    if (this.passes !== false) this.log.warn(printable(`${this.app}/${this.id} fails its check: ${reason}.`));
    this.passes = false;
    this.lastFailure = { at: this.clock.wallMs(), reason };
  }

  private get renewalSeconds(): number {
    return Math.ceil(this.target.intervalMs / 1000);
  }

  /**
   * Builds the target's registration, keeping the status override and metadata that operators have given it.
   */
  private describe(status: InstanceStatus, ipAddr: string): Instance {
    const { clock, view } = this;
    const { service, host, port } = this.target;
    const now = clock.wallMs();
    const entry = view.get(this.app, this.id);
    const tombstone = view.tombstone(this.app, this.id);
    const previous = entry?.record.instance ?? tombstone?.overridden;
    const record = {
      app: this.app,
      instanceId: this.id,
      hostName: host,
      ipAddr,
      status,
      port: { $: port, '@enabled': true },
      vipAddress: service,
      dataCenterInfo: { name: 'MyOwn' },
      leaseInfo: { renewalIntervalInSecs: this.renewalSeconds, durationInSecs: 3 * this.renewalSeconds },
      lastDirtyTimestamp: Math.max(now, previous?.lastDirtyAt ?? 0),
    };
    return {
      ...instanceFromJson(record, now),
      overriddenStatus: operatorStatus(entry?.record ?? tombstone?.record) ?? 'UNKNOWN',
      metadata: previous?.metadata ?? {},
    };
  }
}

function isDown({ instance }: LiveRecord): boolean {
  return instance.status === 'DOWN';
}

/**
 * Whether an operator has given the target metadata or a status other than `UP`. A probe registers no
 * metadata itself, so any metadata came from an operator.
 */
function isEdited(record: LiveRecord): boolean {
  return operatorStatus(record) !== undefined || Object.keys(record.instance.metadata).length > 0;
}
