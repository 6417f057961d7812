import { Injectable } from '@nestjs/common';
import { Clock, Slicer, type Steps } from '#common';
import { type InstanceName, isHeldBySplit } from '#protocol';
import type { Rights } from '../http/request-context.js';
import { Probes } from '../probes/probes.js';
import { RegistryView } from '../registry/registry-view.js';
import { SplitTable } from '../registry/split-table.js';
import { falloutOf, takingOut } from './fallout.js';
import { actionOf, ServiceSteps } from './service-steps.js';
import type { Fallout, PlannedStep, ServiceAction, ServicePlan } from './views.js';

/**
 * Works out what taking out or putting back some instances would do, and changes nothing. The page shows the plan, and
 * then sends back the ids that are in it. An instance that begins to match the filter in between is thus left alone.
 */
@Injectable()
export class ServicePlans {
  private readonly slicer: Slicer;

  constructor(
    clock: Clock,
    private readonly view: RegistryView,
    private readonly splits: SplitTable,
    private readonly steps: ServiceSteps,
    private readonly probes: Probes,
  ) {
    this.slicer = new Slicer(clock);
  }

  async plan(action: ServiceAction, names: readonly InstanceName[], rights: Rights): Promise<ServicePlan> {
    return this.slicer.run(this.planning(action, names, rights));
  }

  private *planning(
    action: ServiceAction,
    names: readonly InstanceName[],
    rights: Rights,
  ): Steps<ServicePlan> {
    const targets: PlannedStep[] = [];
    const idsByApp = new Map<string, Set<string>>();
    const skipped = { needless: 0, held: 0, forbidden: 0 };
    for (const { app, id } of names) {
      const entry = this.view.get(app, id);
      if (!entry) continue;
      const step = this.steps.stepFor(entry);
      if (actionOf(step) !== action) skipped[isHeldBySplit(entry.listed) ? 'held' : 'needless']++;
      else if (!rights.permits('operate', app)) skipped.forbidden++;
      else {
        targets.push({ app, id, step: action === 'take-out' ? action : step });
        idsByApp.set(app, (idsByApp.get(app) ?? new Set<string>()).add(id));
      }
      yield;
    }
    const harmed: Record<Fallout, string[]> = { emptied: [], ungrouped: [] };
    for (const [app, ids] of action === 'take-out' ? idsByApp : []) {
      const split = this.splits.get(app)?.split;
      const fallout = falloutOf(app, this.view.applications.get(app), split, takingOut(ids));
      if (fallout) harmed[fallout].push(app);
      yield;
    }
    const probed = this.probes.all.filter(({ app, id }) => idsByApp.get(app)?.has(id)).length;
    return { targets, probed, skipped, ...harmed };
  }
}
