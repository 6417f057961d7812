import type { ServiceInstance } from './service-instance.js';

/** Gives every caller the same array. If one of them takes an instance out, as with `shift()`, the next gets a whole one. */
export class SharedList {
  static readonly EMPTY: SharedList = new SharedList([]);
  private lent: ServiceInstance[];

  constructor(private readonly instances: readonly ServiceInstance[]) {
    this.lent = [...instances];
  }

  lend(): ServiceInstance[] {
    if (this.lent.length !== this.instances.length) this.lent = [...this.instances];
    return this.lent;
  }

  holds(instances: readonly ServiceInstance[]): boolean {
    const own = this.instances;
    return instances.length === own.length && instances.every((instance, index) => instance === own[index]);
  }
}
