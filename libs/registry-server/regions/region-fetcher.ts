import type { Slicer } from '#common';
import type { Query, RegistryApi } from '#eureka-client';
import { hashGap, type Instance, instancesIn, keyOf, unreadableIn } from '#protocol';
import type { RegionCopy } from './region-copy.js';

/**
 * The `regions` parameter of each fetch. A registry that is asked for a region that does not exist answers
 * with its own instances alone, whereas by default it merges in those of its remote regions. Without this
 * parameter, two regions that fetch from each other would hand dead instances back and forth, and keep them
 * listed for ever.
 */
const OWN_INSTANCES_ONLY = ['none'];

/**
 * Brings the copy of a remote region up to date. It applies the region's delta of recent changes, and fetches
 * the full list if there is no usable delta or the copy's hash (its count of instances by status) then
 * differs from the region's.
 */
export class RegionFetcher {
  /**
   * The URL of the node that answered the last refresh, or `undefined` if that refresh failed. A delta is
   * used only if it comes from this node, since one from another node or after a failure could leave out
   * changes.
   */
  private node: string | undefined;
  /**
   * By how much the region's hash (its count of instances by status) differed from the copy's after the last
   * full fetch, because some instances could not be decoded. The same difference after a delta is no reason
   * to fetch in full.
   */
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
    this.node ??= await this.fetchInFull(query);
  }

  private async fetchInFull(query: Query): Promise<string> {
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
    // Try again to store the instances for which there was no memory, since the removals may have freed some.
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
