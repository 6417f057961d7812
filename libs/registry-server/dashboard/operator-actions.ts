import { Injectable } from '@nestjs/common';
import { excerpt, isHeldBySplit, type Split, withoutSplit } from '#protocol';
import { HttpError } from '../http/reply.js';
import type { Source } from '../registry/change-log.js';
import { Durability } from '../registry/readiness.js';
import { RegistryView } from '../registry/registry-view.js';
import { Registry } from '../registry/registry.js';
import { Splits } from '../splits/splits.js';
import { FIXED_KEYS } from './metadata-views.js';
import type { Pair, ServiceAction, ServiceOutcome } from './views.js';

/**
 * The changes that an operator can make in the dashboard. Each resolves once the change has been stored, for example
 * on disk or in Redis, or storing it has failed or timed out.
 */
@Injectable()
export class OperatorActions {
  constructor(
    private readonly view: RegistryView,
    private readonly registry: Registry,
    private readonly splits: Splits,
    private readonly durability: Durability,
  ) {}

  /** Takes out or puts back instances of one application, and returns the state that each is in afterwards. */
  async apply(
    action: ServiceAction,
    app: string,
    ids: readonly string[],
    source: Source,
  ): Promise<ServiceOutcome[]> {
    for (const id of ids) {
      if (action === 'take-out') this.registry.override(app, id, 'OUT_OF_SERVICE', undefined, source);
      else this.putBack(app, id, source);
    }
    await this.durability.settle();
    return ids.map((id) => {
      const listed = this.view.get(app, id)?.listed;
      return { id, status: listed?.status, isHeld: listed !== undefined && isHeldBySplit(listed) };
    });
  }

  /**
   * Takes out or puts back one instance. Rejects with a 404 error if it is not registered, and with a 409 error if it
   * is not `UP` after being put back, as when it has crashed.
   */
  async applyToOne(action: ServiceAction, app: string, id: string, source: Source): Promise<void> {
    if (!this.view.get(app, id)) throw notRegistered();
    const [outcome] = await this.apply(action, app, [id], source);
    if (action === 'take-out' || outcome?.status === 'UP') return;
    const state = outcome?.isHeld ? 'held out by the split' : (outcome?.status ?? 'no longer registered');
    throw new HttpError(409, `No override keeps the instance out, but it is ${state}`);
  }

  /** Adds or changes one metadata entry. Rejects with a 404 error if the instance is not registered. */
  async editMetadata(app: string, id: string, [key, value]: Pair, source: Source): Promise<void> {
    if (FIXED_KEYS.includes(key))
      throw new HttpError(400, `Muster itself writes the metadata ${excerpt(key)}, so it cannot be edited`);
    if (!this.registry.editMetadata(app, id, { [key]: value }, source)) throw notRegistered();
    await this.durability.settle();
  }

  /** Sets the application's split, or clears it if `split` is `undefined`. */
  async changeSplit(app: string, split: Split | undefined, source: Source): Promise<void> {
    if (split) this.splits.set(app, split, source);
    else this.splits.clear(app, source);
    await this.durability.settle();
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

function notRegistered(): HttpError {
  return new HttpError(404, 'The instance is no longer registered');
}
