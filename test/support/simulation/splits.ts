import assert from 'node:assert/strict';
import { compareStamps } from '#registry-server/registry/record';
import type { SplitRecord } from '#registry-server/registry/split-record';
import { seededRandom } from '../seeded-random.js';
import { setCanary, splitRecordsOn } from '../split-records.js';
import { APP } from './client.js';
import type { Network } from './network.js';

/** An operator who sets and clears splits on random nodes of a simulated cluster, and the checks of the outcome. */
export class SimulatedSplits {
  private readonly random: () => number;
  private readonly survivors = new Map<string, SplitRecord>();
  private resent = 0;

  constructor(
    private readonly network: Network,
    seed: number,
  ) {
    this.random = seededRandom(seed + 1_000_000);
  }

  private get nodes() {
    return [...this.network.nodes.values()];
  }

  write() {
    const node = this.pick(this.nodes);
    if (!node.answers || this.random() < 0.7) return;
    const [app, percent] = [this.pick([APP, 'OTHER', 'THIRD']), this.pick([undefined, 0, 10, 100])];
    setCanary(node.core, percent, app);
    assert.equal(
      node.core.splits.get(app)?.split?.groups[1]?.percent,
      percent,
      'a split did not take effect',
    );
  }

  /** Remembers the latest record that any node still has. A node that was killed without saved state has lost its own. */
  noteSurvivors() {
    for (const record of this.nodes.flatMap(({ core }) => [...core.splits.values()])) {
      const known = this.survivors.get(record.app);
      if (!known || compareStamps(record, known) > 0) this.survivors.set(record.app, record);
    }
  }

  watchTraffic() {
    const { inspect } = this.network;
    this.network.inspect = (request, from, to) => {
      this.resent += JSON.parse(request.body ?? '{}').splits?.records.length ?? 0;
      inspect(request, from, to);
    };
  }

  check() {
    const { core: first } = this.nodes[0]!;
    for (const { core } of this.nodes)
      assert.deepEqual(splitRecordsOn(core), splitRecordsOn(first), 'the nodes have different splits');
    // The final record may be later still, if it was in transit from a node that has since lost it.
    for (const [app, survivor] of this.survivors) {
      const final = first.splits.get(app);
      assert.ok(final && compareStamps(final, survivor) >= 0, `the latest split of ${app} is lost`);
    }
    assert.equal(this.resent, 0, 'splits are still being sent');
  }

  private pick<T>(choices: readonly T[]) {
    return choices[Math.floor(this.random() * choices.length)]!;
  }
}
