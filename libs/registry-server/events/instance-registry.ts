import { Injectable } from '@nestjs/common';
import type { Instance } from '#protocol';
import { RegistryCore } from '../registry/registry-core.js';

/**
 * Lets an app that embeds the registry read the registered instances, whatever their status. Application names may be
 * given in any case.
 */
@Injectable()
export class InstanceRegistry {
  /** @internal */
  constructor(private readonly core: RegistryCore) {}

  /** Returns the names of all applications that have an instance, in upper case. */
  getApplications(): string[] {
    return [...this.core.table.applications.keys()];
  }

  getInstances(application: string): Instance[] {
    const app = application.toUpperCase();
    const ids = this.core.table.applications.get(app)?.keys() ?? [];
    return [...ids].flatMap((id) => this.core.registry.find(app, id) ?? []);
  }
}
