import { decodeBatch, encodeBatchResults } from '#protocol';
import { BATCH_PATH } from '#registry-server/cluster/mesh/eureka-batch';
import type { Link, LinkReply, LinkRequest } from '#registry-server/cluster/mesh/link';
import { Mesh } from '#registry-server/cluster/mesh/mesh';
import { COMPARE_PATH, COPY_PATH, EXCHANGE_PATH } from '#registry-server/cluster/shared/peer-protocol';
import type { MeshRules } from '#registry-server/cluster/mesh/mesh-context';
import { PeerSettings } from '#registry-server/cluster/shared/peer-settings';
import type { Change } from '#registry-server/registry/change-log';
import { applyReplicationItem } from '#registry-server/registry/eureka-replication';
import { SWEEP_INTERVAL_MS } from '#registry-server/registry/evictor';
import { RegistryCore, type RegistryRules } from '#registry-server/registry/registry-core';
import { EUREKA_PEER } from '#registry-server/registry/registry';
import type { SharedRecord } from '#registry-server/registry/replica';
import type { SplitRecord } from '#registry-server/registry/split-record';
import type { CrashDetector } from '#registry-server/watch/crash-detector';
import { crashDetectorOf } from '../crash-detector.js';
import { DEFAULT_RULES } from '../registry-core.js';
import { SkewedClock, Timeline } from './timeline.js';

const TIMEOUT_MS = 3000;

export type Rules = Partial<RegistryRules & MeshRules>;

/** Answers the requests to one simulated URL. It throws to make a request fail. */
export type Server = (request: LinkRequest) => LinkReply;

/**
 * One simulated node, which runs the real registry and replication code, and can be paused, killed and started again.
 */
export class SimulatedNode {
  core!: RegistryCore;
  mesh!: Mesh;
  detector!: CrashDetector;
  /** The number of times that this node has lost contact with a peer. */
  cutOffs = 0;
  clock!: SkewedClock;
  up = false;
  /** The records that the node restores at its next start, as if from disk. */
  saved: SharedRecord[] = [];
  savedSplits: SplitRecord[] = [];
  peers: string[] = [];
  skewMs = 0;
  readonly logs: string[] = [];
  private held: (() => void)[] | undefined;
  private runs = 0;

  constructor(
    readonly name: string,
    private readonly network: Network,
    private readonly rules: Rules,
  ) {
    const { timeline, random } = network;
    const step = () => {
      if (!this.answers) return;
      this.mesh.tick();
      this.detector.step();
      this.core.evictor.sweepOnce(this.mesh.phase === 'open');
    };
    timeline.every(SWEEP_INTERVAL_MS, step, random() * SWEEP_INTERVAL_MS);
  }

  get answers() {
    return this.up && !this.held;
  }

  /** `prepare` is called with the empty registry, before the saved records are restored. */
  start(prepare: () => void = () => {}) {
    const { timeline, random } = this.network;
    const rules = { ...DEFAULT_RULES, ...new PeerSettings(), startWaitMs: 3000, ...this.rules };
    this.clock = new SkewedClock(timeline, this.skewMs, timeline.now - Math.floor(random() * 1e6));
    this.runs++;
    const core = new RegistryCore(`${this.name}${this.runs}`, this.clock, random, rules);
    this.core = core;
    prepare();
    for (const record of this.savedSplits.splice(0)) core.splits.merge(record, 'storage');
    for (const { record, ageMs } of this.saved.splice(0)) {
      core.replica.restore({ record, ageMs: record.instance ? Infinity : ageMs }, 'storage');
    }
    const keep = (line: string) => {
      this.logs.push(line);
    };
    const defer = (work: () => void) => timeline.after(0, () => this.run(core, work));
    this.up = true;
    this.detector = crashDetectorOf(core);
    core.holders.cutOffs.subscribe(() => this.cutOffs++);
    core.table.changes.subscribe((change) => this.network.onChange(this, change));
    this.mesh = new Mesh(core.meshPort, { rules, log: { log: keep, warn: keep }, defer });
    this.mesh.connect(this.peers.map((name) => this.network.link(this, name)));
  }

  kill(keepsState = false) {
    this.saved = keepsState ? [...this.core.replica.shareAll()] : [];
    this.savedSplits = keepsState ? [...this.core.splits.values()] : [];
    this.up = false;
    this.held = undefined;
  }

  pause() {
    this.held ??= [];
  }

  resume() {
    const held = this.held ?? [];
    this.held = undefined;
    for (const work of held) work();
  }

  /**
   * Runs `work` now, or when the node resumes if it is paused. The work is dropped if the node has been killed or
   * restarted since `core` was its registry.
   */
  run(core: RegistryCore, work: () => void) {
    if (!this.up || core !== this.core) return;
    if (this.held) this.held.push(work);
    else work();
  }

  readonly serve: Server = ({ path, body = '' }) => {
    if (path === EXCHANGE_PATH) return { text: this.mesh.answerExchange(body) };
    if (path === COMPARE_PATH) return { text: this.mesh.answerCompare(body) };
    if (path === COPY_PATH) return { text: this.mesh.answerCopy(body) };
    if (path !== BATCH_PATH) throw new Error(`No route ${path}`);
    const results = decodeBatch(body, this.clock.wallMs()).map((item) =>
      applyReplicationItem(this.core.registry, this.core.meshPort.splitEchoes, item, EUREKA_PEER),
    );
    return { text: encodeBatchResults(results), nodeId: this.core.nodeId };
  };
}

/**
 * A simulated network of nodes. Its links can lose, duplicate and delay both requests and replies, and so reorder
 * them.
 */
export class Network {
  readonly timeline = new Timeline();
  readonly nodes = new Map<string, SimulatedNode>();
  /** Fake Java Eureka nodes, by name. A fake receives the requests in place of a simulated node with the same name. */
  readonly others = new Map<string, Server>();
  /**
   * The directions in which the network is cut. The entry `ab` makes every message from node `a` to node `b` vanish.
   */
  readonly cuts = new Set<string>();
  lossRate = 0;
  repeatRate = 0;
  delayMs: (from: string, to: string) => number = () => 1;
  /** A hook that is called with every request before it is sent. It may throw to make the request fail. */
  inspect: (request: LinkRequest, from: string, to: string) => void = () => {};
  onChange: (node: SimulatedNode, change: Change) => void = () => {};

  constructor(readonly random: () => number) {}

  add(name: string, peers: string[], rules: Rules = {}) {
    const node = new SimulatedNode(name, this, rules);
    node.peers = peers;
    this.nodes.set(name, node);
    return node;
  }

  link(from: SimulatedNode, to: string): Link {
    const { core, name } = from;
    const send = (request: LinkRequest) =>
      new Promise<LinkReply>((resolve, reject) => {
        this.inspect(request, name, to);
        let settled = false;
        const settle = (outcome: () => void) => {
          if (settled) return;
          from.run(core, () => {
            settled = true;
            outcome();
          });
        };
        const back = (outcome: () => void) => this.carry(to, name, () => settle(outcome));
        const answer = (server: Server) => {
          try {
            const reply = server(request);
            back(() => resolve(reply));
          } catch (error) {
            back(() => reject(error));
          }
        };
        const arrive = () => {
          const [other, node] = [this.others.get(to), this.nodes.get(to)];
          if (other) answer(other);
          else if (node?.up) node.run(node.core, () => answer(node.serve));
          else back(() => reject(new Error('refused the connection')));
        };
        this.carry(name, to, arrive);
        if (this.random() < this.repeatRate) this.carry(name, to, arrive);
        this.timeline.after(TIMEOUT_MS, () => settle(() => reject(new Error('did not answer in time'))));
      });
    return { url: to, send };
  }

  private carry(from: string, to: string, arrive: () => void) {
    if (this.cuts.has(from + to) || this.random() < this.lossRate) return;
    this.timeline.after(this.delayMs(from, to), arrive);
  }
}
