import { Injectable } from '@nestjs/common';
import type { Instance } from '#protocol';
import { RegistryView } from '../registry/registry-view.js';

/**
 * Lets an app that embeds the registry read the registered instances, whatever their status. Application
 * names may be given in any case.
 */
@Injectable()
export class InstanceRegistry {
  /** @internal */
  constructor(private readonly view: RegistryView) {}

  /** Returns the names of all applications that have an instance, in upper case. */
  getApplications(): string[] {
    return [...this.view.applications.keys()];
  }

  getInstances(application: string): Instance[] {
    const app = application.toUpperCase();
    const ids = this.view.applications.get(app)?.keys() ?? [];
    return [...ids].flatMap((id) => this.view.find(app, id) ?? []);
  }
}
