import type { Slicer } from '#common';
import type { Query, RegistryApi } from '#eureka-client';
import { hashGap, type Instance, instancesIn, keyOf, unreadableIn } from '#protocol';
import type { RegionCopy } from './region-copy.js';

/**
 * Naming a region that does not exist gets a registry's own instances alone. Without it, two regions that fall
 * back on each other would keep each other's dead instances listed for good.
 */
const OWN_INSTANCES_ONLY = ['none'];

/** One round of bringing a region's copy up to date: by a delta while its hash agrees, else in full. */
export class RegionFetcher {
  /** The node that gave the last round. A delta from another node, or after a failure, could hide changes. */
  private node: string | undefined;
  private expectedGap = '';

  constructor(
    private readonly copy: RegionCopy,
    private readonly api: Pick<RegistryApi, 'fetchAll' | 'fetchDelta'>,
    private readonly useDelta: boolean,
    private readonly slicer: Slicer,
  ) {}

  async refresh(signal?: AbortSignal): Promise<void> {
    const query = { regions: OWN_INSTANCES_ONLY, signal };
    const { node } = this;
    this.node = undefined;
    const delta = node && this.useDelta ? await this.api.fetchDelta(query).catch(() => undefined) : undefined;
    if (delta && delta.server.href === node) {
      const apply = (instance: Instance): unknown =>
        instance.actionType === 'DELETED' ? this.copy.remove(instance) : this.copy.put(instance);
      await this.slicer.forEach(instancesIn(delta.document), apply, signal);
      const unreadable = unreadableIn(delta.document);
      this.copy.unreadable.report(unreadable);
      for (const name of unreadable) this.copy.remove(name);
      if (hashGap(delta.document.hash, this.copy.hash) === this.expectedGap) this.node = node;
    }
    this.node ??= await this.inFull(query);
  }

  private async inFull(query: Query): Promise<string> {
    const full = await this.api.fetchAll(query);
    const present = new Set<string>();
    const waiting: Instance[] = [];
    const put = (instance: Instance): void => {
      present.add(keyOf(instance.app, instance.id));
      if (!this.copy.put(instance)) waiting.push(instance);
    };
    const removeIfAbsent = (instance: Instance): void => {
      if (!present.has(keyOf(instance.app, instance.id))) this.copy.remove(instance);
    };
    await this.slicer.forEach(instancesIn(full.document), put, query.signal);
    await this.slicer.forEach(this.copy.held(), removeIfAbsent, query.signal);
    // The removals may have made room.
    await this.slicer.forEach(waiting.splice(0), put, query.signal);
    const unreadable = unreadableIn(full.document);
    this.copy.unreadable.report(unreadable);
    this.expectedGap = unreadable.length > 0 ? hashGap(full.document.hash, this.copy.hash) : '';
    this.copy.complete = true;
    if (waiting.length > 0) {
      throw new Error(
        `there is no room for ${waiting.length} of its instances. Remote regions share a quarter of muster.limits.max-registry-bytes: give the node a larger heap`,
      );
    }
    return full.server.href;
  }
}
