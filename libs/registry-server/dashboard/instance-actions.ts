import { Injectable } from '@nestjs/common';
import { HttpError } from '../http/reply.js';
import type { Source } from '../registry/change-log.js';
import { Durability } from '../registry/readiness.js';
import { RegistryView } from '../registry/registry-view.js';
import { Registry } from '../registry/registry.js';

/**
 * The two changes that an operator can make in the dashboard. Each resolves once the change has been stored,
 * for example on disk or in Redis, or storing it has failed or timed out, and rejects with a 404 error if the
 * instance is not registered.
 */
@Injectable()
export class InstanceActions {
  constructor(
    private readonly view: RegistryView,
    private readonly registry: Registry,
    private readonly durability: Durability,
  ) {}

  async takeOut(app: string, id: string, source: Source): Promise<void> {
    if (!this.registry.override(app, id, 'OUT_OF_SERVICE', undefined, source)) throw notRegistered();
    await this.durability.settle();
  }

  /**
   * Puts an instance back into service, as the `muster restore` command does. It removes any status override
   * other than `UP`. If the instance is then still `OUT_OF_SERVICE`, because it registered itself so, it is
   * overridden to `UP`. Rejects with a 409 error if the instance is not `UP` afterwards, as when it has
   * crashed.
   */
  async putBack(app: string, id: string, source: Source): Promise<void> {
    const { view, registry } = this;
    const before = view.find(app, id);
    if (!before) throw notRegistered();
    const { status, overriddenStatus } = before;
    // `overriddenStatus` is `UNKNOWN` both when there is no override and when the override is `UNKNOWN`.
    const isKeptOut = overriddenStatus === 'UNKNOWN' ? status === 'UNKNOWN' : overriddenStatus !== 'UP';
    if (isKeptOut) registry.removeOverride(app, id, undefined, undefined, source);
    if (view.find(app, id)?.status === 'OUT_OF_SERVICE') registry.override(app, id, 'UP', undefined, source);
    await this.durability.settle();

    const result = view.find(app, id)?.status ?? 'no longer registered';
    if (result !== 'UP') throw new HttpError(409, `No override keeps the instance out, but it is ${result}`);
  }
}

function notRegistered(): HttpError {
  return new HttpError(404, 'The instance is no longer registered');
}
