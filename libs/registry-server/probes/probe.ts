import { authority, type Log, messageOf } from '#common';
import { type Instance, instanceFromJson, printable } from '#protocol';
import type { Source } from '../registry/change-log.js';
import { RegistryFullError } from '../registry/instance-table.js';
import type { RegistryCore } from '../registry/registry-core.js';
import type { Target } from './check-target.js';

const PROBE: Source = { origin: 'local', actor: 'a probe' };
/** One failed check is borne. The rest of the three intervals is for the news to cross a cluster. */
const SILENT_INTERVALS = 2.25;

/**
 * One target on one node. A check that passes is a heartbeat, which the cluster shares like any other. So a node
 * cancels the instance only when no node has had one, and nodes that disagree cannot make it flap.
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

  /** Call it several times a second. */
  step(): void {
    const { clock, table, leases, registry, running } = this.core;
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
    const silentMs = SILENT_INTERVALS * intervalMs;
    if (!entry || now - this.passedAt < intervalMs || running.sincePauseMs < silentMs) return;
    if (leases.inquire(entry) - Math.max(entry.heardAt, this.startedAt) >= silentMs)
      registry.cancel(this.app, this.id, PROBE);
  }

  private passed(address: string): void {
    const { clock, table, registry } = this.core;
    const listed = table.get(this.app, this.id)?.listed;
    // A name may have several addresses, so another node's is replaced only when this node sees a change.
    const hasMoved = address !== (this.address ?? address) && address !== listed?.ipAddr;
    const isCurrent = listed?.renewalIntervalMs === this.renewalSeconds * 1000 || this.address !== undefined;
    [this.passes, this.address, this.passedAt] = [true, address, clock.monotonicMs()];
    try {
      if (!listed || hasMoved || !isCurrent || registry.renew(this.app, this.id, {}, PROBE) !== 'renewed')
        registry.register(this.describe(address), PROBE);
    } catch (error) {
      if (!(error instanceof RegistryFullError)) throw error;
      this.failed(error);
    }
  }

  private failed(error: unknown): void {
    const reason = printable(messageOf(error) || String((error as NodeJS.ErrnoException).code));
    if (this.passes !== false) this.log.warn(printable(`${this.app}/${this.id} fails its check: ${reason}.`));
    this.passes = false;
    this.lastFailure = { at: this.core.clock.wallMs(), reason };
  }

  private get renewalSeconds(): number {
    return Math.ceil(this.target.intervalMs / 1000);
  }

  private describe(ipAddr: string): Instance {
    const { service, host, port } = this.target;
    const now = this.core.clock.wallMs();
    const record = {
      app: this.app,
      instanceId: this.id,
      hostName: host,
      ipAddr,
      status: 'UP',
      port: { $: port, '@enabled': true },
      vipAddress: service,
      dataCenterInfo: { name: 'MyOwn' },
      leaseInfo: { renewalIntervalInSecs: this.renewalSeconds, durationInSecs: 3 * this.renewalSeconds },
      lastDirtyTimestamp: Math.max(now, this.core.table.get(this.app, this.id)?.listed.lastDirtyAt ?? 0),
    };
    return instanceFromJson(record, now);
  }
}
