import assert from 'node:assert/strict';
import { instanceJson } from '#protocol';
import { COMPARE_PATH } from '#registry-server/cluster/shared/peer-protocol';
import { isSuspected, listedInstance } from '#registry-server/registry/status-rules';
import { seededRandom } from '../seeded-random.js';
import { APP, SimulatedClient } from './client.js';
import { Network, type SimulatedNode } from './network.js';
import { SimulatedSplits } from './splits.js';
import { SimulatedStream } from './stream.js';
import { Suspicions } from './suspicions.js';

const CHAOS_MS = 20_000;
/**
 * How long the cluster gets to recover after the faults end: time for requests in flight to fail, and for one round of
 * repair.
 */
const RECOVERY_MS = 9000;
/**
 * A renewal interval so long that no periodic heartbeat or expiry falls within a run. Only replication can then
 * correct a node's record of such an instance.
 */
const LONG_INTERVAL_MS = 600_000;
const INTERVALS_MS = [1000, 1000, 2000, 2000, 2000, 2000, ...Array(5).fill(LONG_INTERVAL_MS)];
/** The number of clients that never stop or crash. If all clients could, self-preservation would rightly never end. */
const STEADY_CLIENTS = 2;

/** A mechanism to disable on purpose, to show that the simulation's checks fail without it. */
export type Sabotage = 'repair' | 'tombstones' | 'refutation';

/**
 * One simulation run, which is fully determined by its seed: a period of random faults and writes, then a period
 * without faults, and then checks that the nodes agree.
 */
class Story {
  private readonly random: () => number;
  private readonly network: Network;
  private readonly nodes: SimulatedNode[];
  private readonly clients: SimulatedClient[];
  private readonly suspicions: Suspicions;
  private readonly splits: SimulatedSplits;
  private isHealed = false;
  private chaotic = true;

  constructor(seed: number, sabotage: Sabotage | undefined) {
    const random = seededRandom(seed);
    const network = new Network(random);
    this.random = random;
    this.network = network;
    const rules = {
      enableSelfPreservation: random() < 0.5,
      renewalThresholdUpdateIntervalMs: 2000,
      evictionIntervalTimerInMs: 1000,
      unreachableHoldMs: 12_000,
      maxElementsInPeerReplicationPool: this.pick([4, 10_000]),
      maxTimeForReplication: this.pick([2000, 30_000]),
    };
    this.nodes = [...'abcde'.slice(0, this.pick([2, 3, 3, 3, 4, 5]))].map((name) =>
      network.add(name, [], rules),
    );
    this.wire();
    const skewMs = this.pick([0, 2000, 3_600_000]);
    for (const node of this.nodes) node.skewMs = Math.round((2 * random() - 1) * skewMs);
    this.clients = INTERVALS_MS.map((intervalMs, n) => new SimulatedClient(`i${n}`, intervalMs, network));
    for (const client of this.clients)
      if (client.intervalMs < LONG_INTERVAL_MS) new SimulatedStream(client, network);
    this.suspicions = new Suspicions(network);
    this.splits = new SimulatedSplits(network, seed);

    network.lossRate = this.pick([0, 0.05, 0.2]);
    network.repeatRate = this.pick([0, 0.2]);
    const longestMs = this.pick([50, 500, 5000]);
    network.delayMs = () => 1 + random() ** 4 * longestMs;
    if (sabotage === 'repair') network.inspect = ({ path }) => assert.notEqual(path, COMPARE_PATH);
    if (sabotage === 'tombstones') network.timeline.every(250, () => this.dropTombstones());
    if (sabotage === 'refutation') network.timeline.every(25, () => this.forbidRefutation());
  }

  async play() {
    const { timeline } = this.network;
    for (const node of this.nodes) node.start();
    for (const client of this.clients) {
      client.start();
      timeline.every(client.intervalMs, () => client.beat(), (0.5 + this.random() / 2) * client.intervalMs);
    }
    timeline.every(250, () => {
      if (!this.chaotic) return;
      this.write();
      this.splits.write();
    });
    timeline.every(1000, () => {
      if (this.chaotic) this.disturb();
    });
    timeline.every(250, () => this.report());
    await this.watch(CHAOS_MS);

    this.heal();
    this.splits.noteSurvivors();
    timeline.after(RECOVERY_MS, () => {
      this.isHealed = true;
    });
    // Every client sends two heartbeats. A client whose registration lost against a recorded cancellation finds that
    // out only when a heartbeat is refused, and then registers again.
    for (const waitMs of [9000, 6000]) {
      await this.watch(waitMs);
      for (const client of this.clients) client.beat();
    }
    await this.watch(6000);
    const revisions = () => this.nodes.map(({ core }) => core.table.changes.revision);
    const settled = revisions();
    this.splits.watchTraffic();
    await this.watch(4000);
    for (const client of this.clients) this.check(client);
    this.splits.check();
    assert.deepEqual(revisions(), settled, 'the cluster does not come to rest');
  }

  /**
   * Chooses each node's peers. Either all nodes list each other, or they form a tree in which only one end of an edge
   * may list the other, sometimes with extra edges that make rings.
   */
  private wire() {
    const { nodes, random } = this;
    const join = (a: SimulatedNode, b: SimulatedNode) => {
      if (!a.peers.includes(b.name)) a.peers.push(b.name);
    };
    const density = this.pick([1, 0.25, 0]);
    nodes.forEach((node, index) => {
      const earlier = index > 0 && this.pick(nodes.slice(0, index));
      if (earlier && random() < 0.5) join(node, earlier);
      else if (earlier) join(earlier, node);
      for (const other of nodes) if (random() < density) join(node, other);
    });
  }

  private write() {
    const client = this.pick(this.clients);
    const node = this.pick(this.nodes);
    const mortal = this.clients.indexOf(client) >= STEADY_CLIENTS;
    if (!client.alive) {
      if (this.random() < 0.4) client.start();
      return;
    }
    const actions = [
      () => client.report(this.pick(['UP', 'UP', 'DOWN'] as const)),
      () => {
        if (mortal) client.stop();
      },
      () => {
        if (mortal && client.intervalMs < LONG_INTERVAL_MS) client.crash();
      },
      () => {
        if (node.answers) client.operate(node, 'OUT_OF_SERVICE');
      },
      () => {
        if (node.answers) client.operate(node, this.pick([undefined, 'UP'] as const));
      },
      () => {
        if (node.answers) client.edit(node, this.network.timeline.now);
      },
    ];
    this.pick(actions)();
  }

  /** Reports a random instance as unreachable to a random node, whether or not the instance is alive. */
  private report() {
    const node = this.pick(this.nodes);
    if (node.answers) node.core.reports.take([{ app: APP, id: this.pick(this.clients).id }]);
  }

  private disturb() {
    const { cuts, timeline } = this.network;
    const [node, other] = [this.pick(this.nodes), this.pick(this.nodes)];
    const later = (undo: () => void) => timeline.after(this.random() * 10_000, undo);
    const cut = (pairs: string[]) => {
      for (const pair of pairs) cuts.add(pair);
      later(() => pairs.forEach((pair) => cuts.delete(pair)));
    };
    const restart = () => {
      node.kill(this.random() < 0.5);
      for (const client of this.clients) client.forgetLostWrites();
      later(() => {
        if (!node.up) node.start();
      });
    };
    const faults = [
      () => cut([node.name + other.name]),
      () => cut(this.nodes.flatMap(({ name }) => [name + node.name, node.name + name])),
      () => {
        node.pause();
        later(() => node.resume());
      },
      () => {
        if (node.skewMs !== 0) node.clock.skewMs += Math.round((this.random() - 0.5) * 60_000);
      },
      restart,
    ];
    if (node.up && this.random() < 0.5) this.pick(faults)();
  }

  private heal() {
    const { network } = this;
    this.chaotic = false;
    network.cuts.clear();
    network.lossRate = 0;
    network.repeatRate = 0;
    network.delayMs = () => 1;
    for (const node of this.nodes) {
      if (node.up) node.resume();
      else node.start();
    }
  }

  /**
   * Lets time pass, and checks three things every second. No node believes a heartbeat to be more recent than it was.
   * No node accepts a crash suspicion when it knows of a later heartbeat. Once the cluster has recovered, no live
   * instance is suspected.
   */
  private async watch(ms: number) {
    const { timeline } = this.network;
    for (let gone = 0; gone < ms; gone += 1000) {
      await timeline.pass(1000);
      this.suspicions.check();
      for (const { core, name } of this.nodes) {
        for (const { id, heardAt, alive } of this.clients) {
          const entry = core.table.get(APP, id);
          if (entry && core.leases.ageMs(entry) < timeline.now - heardAt)
            assert.fail(`${name} has rejuvenated ${id}`);
          if (this.isHealed && alive && entry && isSuspected(entry.record))
            assert.fail(`${name} lists the live ${id} as DOWN after healing`);
        }
      }
    }
  }

  private check(client: SimulatedClient) {
    const { id, alive, cancelled, override } = client;
    const entries = this.nodes.map(({ core }) => core.table.get(APP, id));
    // A node that restored a dead instance from saved state gives it a full lease, so the nodes may disagree about that
    // instance until the lease ends.
    const isOnlyRestored = entries.some((entry) => entry?.heardAt === -Infinity);
    const lingers = !alive && !cancelled && client.intervalMs === LONG_INTERVAL_MS;
    // While they do, they may also disagree on whether a split holds the instances that stand by for it.
    const haveSameInstances = this.clients.every(
      (other) =>
        new Set(this.nodes.map(({ core }) => core.table.get(APP, other.id) === undefined)).size === 1,
    );
    const views = entries.map(
      (entry) => entry && instanceJson(haveSameInstances ? entry.listed : listedInstance(entry.record)),
    );
    if (!(lingers && isOnlyRestored)) assert.equal(new Set(views).size, 1, `the nodes disagree about ${id}`);

    const record = entries[0]?.record;
    if (!alive)
      return assert.ok(
        lingers || !record,
        `${id} has ${cancelled ? 'been cancelled' : 'died'} but is listed`,
      );
    assert.ok(record, `${id} is alive but not listed`);
    assert.equal(record.instance.status, client.status, `${id} is listed with an old status`);
    if (override) assert.equal(record.override?.value, override.value, `${id} has lost an operator's edit`);
  }

  private dropTombstones() {
    for (const { tombstones } of this.nodes.map(({ core }) => core)) {
      for (const tombstone of tombstones.values()) {
        if (tombstone.evicted || tombstones.ageMs(tombstone) < 500) continue;
        tombstones.delete(APP, tombstone.record.id);
        tombstones.forgotten.emit(tombstone.record);
      }
    }
  }

  private forbidRefutation() {
    for (const { core } of this.nodes) Object.assign(core.replica, { isRefuted: () => false });
  }

  private pick<T>(choices: readonly T[]) {
    return choices[Math.floor(this.random() * choices.length)]!;
  }
}

/** Runs the simulation with `count` seeds, starting at `first`, and returns one line for each seed that failed. */
export async function simulate(first: number, count: number, sabotage?: Sabotage) {
  const failures: string[] = [];
  for (let seed = first; seed < first + count; seed++) {
    await new Story(seed, sabotage)
      .play()
      .catch((error: Error) => failures.push(`seed ${seed}: ${error.message.split('\n')[0]}`));
  }
  return failures;
}
