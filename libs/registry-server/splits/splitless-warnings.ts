import { Injectable, Logger } from '@nestjs/common';
import { SplitTable } from '../registry/split-table.js';
import { type SplitlessKind, SplitlessNodes } from '../registry/splitless-nodes.js';

const CONSEQUENCE =
  'does not follow splits, so its clients call every instance that is UP, even in a group at 0 %.';
const WARNINGS: Readonly<Record<SplitlessKind, string>> = {
  eureka: `A Java Eureka node in this cluster ${CONSEQUENCE}`,
  'earlier-release': `A node of an earlier Muster release in this cluster ${CONSEQUENCE}`,
};

/** Warns of the nodes that do not follow splits. Each warning is logged once, when there is both such a node and a split. */
@Injectable()
export class SplitlessWarnings {
  private readonly logger = new Logger('Cluster');
  private readonly logged = new Set<string>();

  constructor(
    private readonly nodes: SplitlessNodes,
    table: SplitTable,
  ) {
    table.changes.subscribe(({ record }) => {
      if (record.split) this.log();
    });
    nodes.arrivals.subscribe(() => {
      if ([...table.values()].some(({ split }) => split)) this.log();
    });
  }

  /** Returns a sentence for each kind of such node that is running. */
  current(): string[] {
    return this.nodes.running().map(([kind]) => WARNINGS[kind]);
  }

  private log(): void {
    for (const warning of this.current()) {
      if (!this.logged.has(warning)) this.logger.warn(warning);
      this.logged.add(warning);
    }
  }
}
