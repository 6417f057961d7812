import assert from 'node:assert/strict';
import type { Change } from '#registry-server/registry/change-log';
import { isSuspected } from '#registry-server/registry/status-rules';
import type { Network, SimulatedNode } from './network.js';

/**
 * Records the true time at which each instance was suspected of having crashed, and checks that no node accepts a
 * suspicion although it knows of a later heartbeat.
 */
export class Suspicions {
  /** Has an entry `node/id` for each time that a node began to list an instance as `DOWN` because of a suspicion. */
  readonly begun: string[] = [];
  private readonly madeAt = new Map<string, number>();
  private problem: string | undefined;

  constructor(private readonly network: Network) {
    network.onChange = (node, change) => this.follow(node, change);
  }

  check() {
    assert.equal(this.problem, undefined, this.problem);
  }

  private follow({ core, name }: SimulatedNode, { record, before, after, origin }: Change) {
    if (!after || !isSuspected(record) || before?.status === 'DOWN') return;
    const { now } = this.network.timeline;
    const mark = `${record.id} ${record.suspicion!.node} ${record.suspicion!.at}`;
    if (origin === 'local' && !this.madeAt.has(mark)) this.madeAt.set(mark, now);
    this.begun.push(`${name}/${record.id}`);
    const heardAt = now - core.leases.ageMs(core.table.get(record.app, record.id)!);
    if (heardAt > this.madeAt.get(mark)!)
      this.problem ??= `${name} takes a suspicion of ${record.id} although it knows of a later sign of life`;
  }
}
