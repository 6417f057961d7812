import { Injectable } from '@nestjs/common';
import { groupOf, type Instance, isHeldBySplit, type Split } from '#protocol';
import type { Entry } from '../registry/entry.js';
import { RegistryView } from '../registry/registry-view.js';
import { takesShare } from '../registry/split-rules.js';
import { SplitTable } from '../registry/split-table.js';
import { isSuspected } from '../registry/status-rules.js';
import type { ServiceAction, ServiceStep } from './views.js';

export const SERVICE_ACTIONS: readonly ServiceAction[] = ['take-out', 'put-back'];

export const SERVICE_STEPS: readonly ServiceStep[] = [
  'take-out',
  'put-back',
  'remove-override',
  'let-in',
  'override-up',
  'remove-up',
];

/** Returns the action on a whole list that applies to an instance with this step. */
export function actionOf(step: ServiceStep): ServiceAction {
  return step === 'take-out' || step === 'remove-up' ? 'take-out' : 'put-back';
}

/** Decides which button an instance gets, from what would happen to it if it were put back. */
@Injectable()
export class ServiceSteps {
  /** The latest answer of `hasTakers`. It is asked for many instances of one application in a row. */
  private last: { split: Split; revision: number; hasTakers: boolean } | undefined;

  constructor(
    private readonly view: RegistryView,
    private readonly splits: SplitTable,
  ) {}

  stepFor({ record, listed }: Readonly<Entry>): ServiceStep {
    const override = record.override?.value;
    // An override to `UP` does not count as being taken out: it is how an operator admits an instance that registered
    // itself as `OUT_OF_SERVICE`.
    if (override === 'UP') return isHeldBySplit(listed) ? 'remove-up' : 'take-out';
    const ownStatus = isSuspected(record) ? 'DOWN' : record.baseStatus;
    if (ownStatus === 'OUT_OF_SERVICE') return this.wouldBeHeld(listed) ? 'override-up' : 'let-in';
    if (override === undefined) return 'take-out';
    return ownStatus === 'UP' && !this.wouldBeHeld(listed) ? 'put-back' : 'remove-override';
  }

  private wouldBeHeld({ app, metadata }: Instance): boolean {
    const split = this.splits.get(app)?.split;
    if (!split) return false;
    const group = groupOf(split, metadata);
    return group ? group.percent === 0 : this.hasTakers(app, split);
  }

  private hasTakers(app: string, split: Split): boolean {
    const { revision } = this.view.changes;
    if (this.last?.split !== split || this.last.revision !== revision) {
      const entries = [...(this.view.applications.get(app)?.values() ?? [])];
      this.last = { split, revision, hasTakers: entries.some(({ listed }) => takesShare(split, listed)) };
    }
    return this.last.hasTakers;
  }
}
