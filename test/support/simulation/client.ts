import type { InstanceStatus } from '#protocol';
import type { InstanceRecord, Stamp } from '#registry-server/registry/record';
import { anInstance } from '../instances.js';
import type { Network, SimulatedNode } from './network.js';
import { EPOCH } from './timeline.js';

export const APP = 'FLEET';

/**
 * Simulates one instance and the operator who edits it, and remembers the cancellation and override that the cluster
 * has acknowledged, so that a test can check that they last. An acknowledged write is not expected to last where no
 * design could keep it: when a node dies with the only copy, or when clocks differ too much to order writes made on
 * nodes that were out of contact.
 */
export class SimulatedClient {
  alive = false;
  /** Tells whether this client can currently reach a node. */
  reaches: (node: SimulatedNode) => boolean = () => true;
  status: InstanceStatus = 'UP';
  lastDirtyAt = 0;
  /** The simulated time at which the instance last renewed its lease on any node. */
  heardAt = -Infinity;
  /** The version of the record that a node wrote when it acknowledged this instance's cancellation. */
  cancelled: Stamp | undefined;
  /** The latest status override, or removal of an override, that a node has acknowledged. */
  override: (Stamp & { value?: InstanceStatus }) | undefined;
  /** The probability that a request goes to a randomly chosen node and not to the node that was used last. */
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

  /** Sets a status override on the node, as an operator would, or removes the override if `status` is `undefined`. */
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

  /**
   * Stops expecting the acknowledged writes of which no node has a copy any more. Call this after a node has been
   * killed.
   */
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
    const metadata = { version: String(id.charCodeAt(id.length - 1) % 3) };
    node.core.registry.register(anInstance({ app: APP, id, status, lastDirtyAt, metadata, ...terms }));
    // A node that evicted the instance, and has had no heartbeat from it since, takes this registration for a new
    // process and rightly drops the override. The test then stops expecting the override.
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

  /**
   * Returns the node for the next request. As with real clients, that is the node used last, unless it is unreachable
   * or the client happens to switch.
   */
  private connect() {
    const { nodes, random } = this.network;
    const answering = [...nodes.values()].filter((node) => node.answers && this.reaches(node));
    if (answering.includes(this.local!) && random() >= this.roaming) return this.local;
    this.local = answering[Math.floor(random() * answering.length)];
    return this.local;
  }
}
