import type { InstanceStatus } from '#protocol';
import type { InstanceRecord, Stamp } from '#registry-server/registry/record';
import { anInstance } from '../instances.js';
import type { Network, SimulatedNode } from './network.js';
import { EPOCH } from './timeline.js';

export const APP = 'FLEET';

/**
 * One instance and its operator, with what they have been promised. A promise lapses only where no design could
 * keep it: when a node dies with the only copy, or a clock is too far off to order two writes that never met.
 */
export class SimulatedClient {
  alive = false;
  /** Which nodes it can reach. */
  reaches: (node: SimulatedNode) => boolean = () => true;
  status: InstanceStatus = 'UP';
  lastDirtyAt = 0;
  /** The latest moment at which anything renewed its lease. */
  heardAt = -Infinity;
  /** The tombstone of an acknowledged cancel. */
  cancelled: Stamp | undefined;
  /** The latest acknowledged override or removal. */
  override: (Stamp & { value?: InstanceStatus }) | undefined;
  /** The chance that a request begins a new session, on any node. */
  roaming = 0.1;
  private latestMarkAt = 0;
  private latestRank = 0;
  private registered = false;
  private local: SimulatedNode | undefined;

  constructor(
    readonly id: string,
    readonly intervalMs: number,
    private readonly network: Network,
  ) {}

  start() {
    this.alive = true;
    this.cancelled = undefined;
    this.override = undefined;
    this.report('STARTING');
    this.network.timeline.after(this.network.random() * 500, () => {
      if (this.alive) this.report('UP');
    });
  }

  report(status: InstanceStatus) {
    this.status = status;
    this.register(this.connect());
  }

  beat(at?: SimulatedNode) {
    const node = this.alive ? (at ?? this.connect()) : undefined;
    if (!node) return;
    const { status, lastDirtyAt } = this;
    const renewed =
      this.registered && node.core.registry.renew(APP, this.id, { status, lastDirtyAt }) === 'renewed';
    if (renewed) this.noteWrite(node);
    else this.register(node);
  }

  crash() {
    this.alive = false;
    this.override = undefined;
  }

  stop() {
    this.crash();
    const node = this.connect();
    const before = node && this.recordAt(node);
    node?.core.registry.cancel(APP, this.id);
    if (!node || this.recordAt(node) === before) return;
    const { version } = this.recordAt(node)!;
    if (version.rank > this.latestRank) this.cancelled = version;
    this.noteWrite(node);
  }

  /** With no status, removes the override. */
  operate(node: SimulatedNode, status: InstanceStatus | undefined) {
    const { registry } = node.core;
    const before = this.recordAt(node)?.override;
    const isListed = status ? registry.override(APP, this.id, status) : registry.removeOverride(APP, this.id);
    if (!isListed) return;
    const mark = this.recordAt(node)!.override;
    if (mark !== before) this.override = mark!.at > this.latestMarkAt ? mark : undefined;
    this.noteStamps(node);
  }

  edit(node: SimulatedNode, weight: number) {
    if (node.core.registry.editMetadata(APP, this.id, { weight: String(weight) })) this.noteStamps(node);
  }

  /** Call it after a node has been killed. */
  forgetLostWrites() {
    const copies = [...this.network.nodes.values()].map((node) =>
      node.up ? this.recordAt(node) : node.saved.find(({ record }) => record.id === this.id)?.record,
    );
    const kept = (ours: Stamp | undefined, pick: (record: InstanceRecord) => Stamp | undefined) =>
      copies.some((copy) => copy && pick(copy)?.at === ours?.at && pick(copy)?.node === ours?.node);
    if (!kept(this.cancelled, ({ version }) => version)) this.cancelled = undefined;
    if (!kept(this.override, ({ override }) => override)) this.override = undefined;
  }

  private register(node: SimulatedNode | undefined) {
    this.lastDirtyAt = Math.max(this.lastDirtyAt + 1, EPOCH + this.network.timeline.now);
    this.registered = node !== undefined;
    if (!node) return;
    const before = this.recordAt(node)?.override;
    const { id, status, lastDirtyAt, intervalMs } = this;
    const terms = { renewalIntervalMs: intervalMs, leaseDurationMs: 3 * intervalMs };
    node.core.registry.register(anInstance({ app: APP, id, status, lastDirtyAt, ...terms }));
    // A node that has evicted an id, and has had no heartbeat since, takes a registration for a new process.
    if (this.recordAt(node)?.override !== before) this.override = undefined;
    this.noteWrite(node);
  }

  private noteWrite(node: SimulatedNode) {
    this.heardAt = this.network.timeline.now;
    this.noteStamps(node);
  }

  private noteStamps(node: SimulatedNode) {
    const record = this.recordAt(node);
    this.latestRank = Math.max(this.latestRank, record?.version.rank ?? 0);
    this.latestMarkAt = Math.max(this.latestMarkAt, record?.override?.at ?? 0);
  }

  private recordAt({ core }: SimulatedNode) {
    return (core.table.get(APP, this.id) ?? core.tombstones.get(APP, this.id))?.record;
  }

  /** Stays with one node, as real clients do, but for failures and now and then a new session. */
  private connect() {
    const { nodes, random } = this.network;
    const answering = [...nodes.values()].filter((node) => node.answers && this.reaches(node));
    if (answering.includes(this.local!) && random() >= this.roaming) return this.local;
    this.local = answering[Math.floor(random() * answering.length)];
    return this.local;
  }
}
