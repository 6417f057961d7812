import { Injectable } from '@nestjs/common';
import type { Instance } from '#protocol';
import { RegistryCore } from '../registry/registry-core.js';

/** Lets a host read what its registry holds, in every status. Application names ignore case. */
@Injectable()
export class InstanceRegistry {
  /** @internal */
  constructor(private readonly core: RegistryCore) {}

  /** In upper case. */
  getApplications(): string[] {
    return [...this.core.table.applications.keys()];
  }

  getInstances(application: string): Instance[] {
    const app = application.toUpperCase();
    const ids = this.core.table.applications.get(app)?.keys() ?? [];
    return [...ids].flatMap((id) => this.core.registry.find(app, id) ?? []);
  }
}
