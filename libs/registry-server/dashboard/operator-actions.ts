import { Injectable } from '@nestjs/common';
import { excerpt, groupOf, isHeldBySplit, type Split, withoutSplit } from '#protocol';
import { HttpError } from '../http/reply.js';
import type { Source } from '../registry/change-log.js';
import { Durability } from '../registry/readiness.js';
import { RegistryView } from '../registry/registry-view.js';
import { Registry } from '../registry/registry.js';
import { Splits } from '../splits/splits.js';
import { type Change, takingOut } from './fallout.js';
import { FIXED_KEYS } from './metadata-views.js';
import { Preconditions } from './preconditions.js';
import { ServiceSteps } from './service-steps.js';
import type { Fallout, PlannedStep, ServiceAction, ServiceOutcome } from './views.js';

export type Target = Omit<PlannedStep, 'app'>;

export interface MetadataEdit {
  readonly key: string;
  readonly value: string;
  /** The entry's value as the page showed it. */
  readonly seen: string | undefined;
  readonly warned: Fallout | undefined;
}

/**
 * The changes that an operator can make in the dashboard. Each says what the operator saw, and is refused if that no
 * longer holds. Each resolves once the change has been stored, for example on disk or in Redis, or storing it has
 * failed or timed out.
 */
@Injectable()
export class OperatorActions {
  constructor(
    private readonly view: RegistryView,
    private readonly registry: Registry,
    private readonly splits: Splits,
    private readonly durability: Durability,
    private readonly steps: ServiceSteps,
    private readonly preconditions: Preconditions,
  ) {}

  /**
   * Takes the confirmed step for instances of one application, and returns the state that each is in afterwards. An
   * instance that calls for another step by now is left alone, except that any instance can be taken out.
   */
  async apply(
    app: string,
    targets: readonly Target[],
    warned: Fallout | undefined,
    source: Source,
  ): Promise<ServiceOutcome[]> {
    const leaving = new Set(targets.filter(({ step }) => step === 'take-out').map(({ id }) => id));
    if (leaving.size > 0) this.preconditions.requireWarned(app, takingOut(leaving), warned);
    // All are judged before any is changed, because putting one instance back can make a split hold another.
    const judged = targets.map(({ id, step }) => {
      const entry = this.view.get(app, id);
      const fitting = entry && step !== 'take-out' ? this.steps.stepFor(entry) : step;
      return { id, step, changedTo: fitting === step ? undefined : fitting };
    });
    for (const target of judged) if (!target.changedTo) this.take(app, target, source);
    await this.durability.settle();
    return judged.map(({ id, changedTo }) => ({ ...this.outcomeOf(app, id), changedTo }));
  }

  /**
   * Takes out or puts back one instance, whatever its state. Rejects with a 404 error if it is not registered, and with
   * a 409 error if it is not `UP` after being put back, as when it has crashed.
   */
  async applyToOne(action: ServiceAction, app: string, id: string, source: Source): Promise<void> {
    if (!this.view.get(app, id)) throw notRegistered();
    this.take(app, { id, step: action }, source);
    await this.durability.settle();
    const { status, isHeld } = this.outcomeOf(app, id);
    if (action === 'take-out' || status === 'UP') return;
    const state = isHeld ? 'held out by the split' : (status ?? 'no longer registered');
    throw new HttpError(409, `No override keeps the instance out, but it is ${state}`);
  }

  /** Adds or changes one metadata entry. Rejects with a 404 error if the instance is not registered. */
  async editMetadata(app: string, id: string, edit: MetadataEdit, source: Source): Promise<void> {
    const { key, value, seen, warned } = edit;
    if (FIXED_KEYS.includes(key))
      throw new HttpError(400, `Muster itself writes the metadata ${excerpt(key)}, so it cannot be edited`);
    const metadata = this.view.get(app, id)?.listed.metadata;
    if (!metadata) throw notRegistered();
    const present = Object.hasOwn(metadata, key) ? metadata[key] : undefined;
    if (present === value) throw new HttpError(409, 'The entry already has this value, so nothing was saved');
    this.preconditions.requireEntry(key, present, seen);
    const change: Change = (listed) =>
      listed.id === id ? { ...listed, metadata: { ...metadata, [key]: value } } : listed;
    this.preconditions.requireWarned(app, change, warned);
    this.registry.editMetadata(app, id, { [key]: value }, source);
    await this.durability.settle();
  }

  /** `seen` is the time at which the split that the page showed had been set. */
  async setSplit(app: string, split: Split, seen: number | undefined, source: Source): Promise<void> {
    const present = this.splits.report(app);
    if (present && isSameSplit(split, present))
      throw new HttpError(409, 'The split already has these shares, so nothing was changed');
    this.preconditions.requireSplit(app, seen);
    this.splits.set(app, split, source);
    await this.durability.settle();
  }

  /** `held` is the number of instances that the page said would be let in. */
  async clearSplit(app: string, seen: number | undefined, held: number, source: Source): Promise<void> {
    this.preconditions.requireSplit(app, seen);
    this.preconditions.requireWarnedOfHeld(app, held);
    this.splits.clear(app, source);
    await this.durability.settle();
  }

  private take(app: string, { id, step }: Target, source: Source): void {
    if (step === 'take-out') this.registry.override(app, id, 'OUT_OF_SERVICE', undefined, source);
    else if (step === 'remove-up') this.registry.removeOverride(app, id, undefined, undefined, source);
    else this.putBack(app, id, source);
  }

  private outcomeOf(app: string, id: string): ServiceOutcome {
    const listed = this.view.get(app, id)?.listed;
    return { id, status: listed?.status, isHeld: listed !== undefined && isHeldBySplit(listed) };
  }

  /**
   * Puts an instance back into service, as the `muster restore` command does. It removes any status override other
   * than `UP`. If the instance is then still `OUT_OF_SERVICE`, because it registered itself so, it is overridden to
   * `UP`. One that only a split holds out is left as it is, since no override outweighs a split.
   */
  private putBack(app: string, id: string, source: Source): void {
    const override = this.view.get(app, id)?.record.override?.value;
    if (override && override !== 'UP') this.registry.removeOverride(app, id, undefined, undefined, source);
    const listed = this.view.get(app, id)?.listed;
    if (listed && withoutSplit(listed).status === 'OUT_OF_SERVICE')
      this.registry.override(app, id, 'UP', undefined, source);
  }
}

function isSameSplit(a: Split, b: Split): boolean {
  return (
    a.groups.length === b.groups.length &&
    a.groups.every(({ value, percent }) => groupOf(b, { [a.key]: value })?.percent === percent)
  );
}

function notRegistered(): HttpError {
  return new HttpError(404, 'The instance is no longer registered');
}
