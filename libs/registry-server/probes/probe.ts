import { authority, type Log, messageOf } from '#common';
import { type Instance, instanceFromJson, type InstanceStatus, printable } from '#protocol';
import type { Source } from '../registry/change-log.js';
import { RegistryFullError } from '../registry/instance-table.js';
import { RecordWriter } from '../registry/record-writer.js';
import type { InstanceRecord, LiveRecord } from '../registry/record.js';
import type { RegistryCore } from '../registry/registry-core.js';
import type { Target } from './check-target.js';

const PROBE: Source = { origin: 'local', actor: 'a probe' };
/** One failed check is borne. The rest of the three intervals is for the news to cross a cluster. */
const SILENT_INTERVALS = 2.25;

/**
 * One target on one node. A check that passes is a heartbeat, which the cluster shares like any other. So a node
 * cancels the instance only when no node has had one, and nodes that disagree cannot make it flap.
 *
 * A cancel would end what an operator has set, so a failing target with an override or metadata is registered as
 * `DOWN` instead. Failed checks then renew its lease, and the first check that passes on any node registers it as `UP`.
 */
export class Probe {
  readonly app: string;
  readonly id: string;
  /** `undefined` until the first check has ended. */
  passes: boolean | undefined = undefined;
  lastFailure: { readonly at: number; readonly reason: string } | undefined = undefined;
  private address: string | undefined;
  private startedAt: number | undefined;
  private nextAt = -Infinity;
  private passedAt = -Infinity;

  constructor(
    readonly target: Target,
    private readonly check: () => Promise<string>,
    private readonly core: RegistryCore,
    private readonly log: Log,
  ) {
    this.app = target.service.toUpperCase();
    this.id = authority(target.host, target.port);
  }

  /** Call it in place of `step` until the node is ready, so that a restored target is not evicted before its first check. */
  wait(): void {
    const entry = this.core.table.get(this.app, this.id);
    if (entry) this.core.leases.credit(entry);
  }

  /** Call it several times a second. */
  step(): void {
    const { clock, table, leases, running } = this.core;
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
    const entry = table.get(this.app, this.id);
    if (!entry) return;
    if (isDown(entry.record)) {
      // An operator's edit may have removed the reason to list it, or have made it look alive.
      if (!isEdited(entry.record) || entry.listed.status === 'UP') this.takeOut(entry.record);
      return;
    }
    const silentMs = SILENT_INTERVALS * intervalMs;
    if (now - this.passedAt < intervalMs || running.sincePauseMs < silentMs) return;
    if (leases.inquire(entry) - Math.max(entry.heardAt, this.startedAt) >= silentMs)
      this.takeOut(entry.record);
  }

  private passed(address: string): void {
    const { clock, table, registry } = this.core;
    const own = table.get(this.app, this.id)?.record.instance;
    // A name may have several addresses, so another node's is replaced only when this node sees a change.
    const hasMoved = address !== (this.address ?? address) && address !== own?.ipAddr;
    const isCurrent = own?.renewalIntervalMs === this.renewalSeconds * 1000 || this.address !== undefined;
    [this.address, this.passedAt] = [address, clock.monotonicMs()];
    const isListed = own?.status === 'UP' && !hasMoved && isCurrent;
    if (
      (isListed && registry.renew(this.app, this.id, {}, PROBE) === 'renewed') ||
      this.register('UP', address)
    )
      this.passes = true;
  }

  private failed(error: unknown): void {
    const { table, tombstones, registry } = this.core;
    this.noteFailure(error);
    const record = table.get(this.app, this.id)?.record;
    if (record && isDown(record)) registry.renew(this.app, this.id, {}, PROBE);
    // A drained target was evicted while no node checked it. Its tombstone would be forgotten in time.
    if (!record && heldStatus(tombstones.get(this.app, this.id)?.record))
      this.register('DOWN', this.address ?? this.target.host);
  }

  /** Takes a target that no node reaches away from its callers. */
  private takeOut(record: LiveRecord): void {
    const { clock, nodeId, table, registry } = this.core;
    // An override of UP would have callers sent to a dead target.
    if (record.override?.value === 'UP')
      registry.removeOverride(this.app, this.id, undefined, undefined, PROBE);
    if (isEdited(record)) return void this.register('DOWN', record.instance.ipAddr);
    // An ordinary cancel also takes back any override, and would undo a drain that is on its way from another node.
    const current = table.get(this.app, this.id)?.record ?? record;
    const tombstone = new RecordWriter(clock, nodeId).cancelled(current);
    table.remove({ ...tombstone, override: current.override }, 0, 'cancel', PROBE);
  }

  /** False when the registry has no room. */
  private register(status: InstanceStatus, ipAddr: string): boolean {
    try {
      this.core.registry.register(this.describe(status, ipAddr), PROBE);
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
    this.lastFailure = { at: this.core.clock.wallMs(), reason };
  }

  private get renewalSeconds(): number {
    return Math.ceil(this.target.intervalMs / 1000);
  }

  /** The target's registration, with the override and metadata that operators have given it. */
  private describe(status: InstanceStatus, ipAddr: string): Instance {
    const { clock, table, tombstones } = this.core;
    const { service, host, port } = this.target;
    const now = clock.wallMs();
    const entry = table.get(this.app, this.id);
    const tombstone = tombstones.get(this.app, this.id);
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
      overriddenStatus: heldStatus(entry?.record ?? tombstone?.record) ?? 'UNKNOWN',
      metadata: previous?.metadata ?? {},
    };
  }
}

function isDown({ instance }: LiveRecord): boolean {
  return instance.status === 'DOWN';
}

/** A probe registers no metadata of its own, so any that there is came from an operator. */
function isEdited(record: LiveRecord): boolean {
  return heldStatus(record) !== undefined || Object.keys(record.instance.metadata).length > 0;
}

/** The status with which an operator keeps a target out: an override, or the `value` given when one was removed. */
function heldStatus(record: InstanceRecord | undefined): InstanceStatus | undefined {
  const isLeftOut = record?.instance !== undefined && record.baseStatus === 'OUT_OF_SERVICE';
  const status = record?.override?.value ?? (isLeftOut ? 'OUT_OF_SERVICE' : undefined);
  return status === 'UP' ? undefined : status;
}
