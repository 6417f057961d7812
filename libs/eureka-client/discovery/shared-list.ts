import type { ServiceInstance } from './discovery-client.js';

/**
 * Gives every caller the same array of instances, so that a lookup copies nothing. If a caller changes the length of
 * that array, for example with `shift()`, the next caller gets a fresh and complete copy.
 */
export class SharedList {
  static readonly EMPTY: SharedList = new SharedList([]);
  private shared: ServiceInstance[];

  constructor(private readonly instances: readonly ServiceInstance[]) {
    this.shared = [...instances];
  }

  get(): ServiceInstance[] {
    if (this.shared.length !== this.instances.length) this.shared = [...this.instances];
    return this.shared;
  }

  /** Whether this list consists of exactly these objects, in this order. */
  holds(instances: readonly ServiceInstance[]): boolean {
    const own = this.instances;
    return instances.length === own.length && instances.every((instance, index) => instance === own[index]);
  }
}
