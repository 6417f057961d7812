import { isDeepStrictEqual } from 'node:util';
import {
  checkInstance,
  withoutSplit,
  type Instance,
  type InstanceName,
  InvalidDocumentError,
  orError,
  StatusCounts,
  type UnreadableLog,
} from '#protocol';
import { Feed } from '../registry/change-log.js';
import { instanceBytes } from '../settings/memory.js';
import { shownOverride } from '../registry/status-rules.js';

/**
 * This node's copy of the registry of one remote region. Its instances do not expire on this node and are not
 * replicated to its peers: only a fetch from the region changes them.
 */
export class RegionCopy {
  /**
   * Emits an instance as it was before and after each change. An absent or invalid instance is given as
   * `undefined`.
   */
  readonly changes: Feed<[Instance | undefined, Instance | undefined]> = new Feed();
  /** False until the first full list from the region has been applied. */
  complete: boolean = false;
  private readonly apps = new Map<string, Map<string, Instance>>();
  /**
   * The instances that failed validation. They are counted in `hash`, the count of instances by status, so
   * that it matches the region's own, but are never served, because some clients would fail to read a list
   * that contains them.
   */
  private readonly invalid = new WeakSet<Instance>();
  private readonly counts = new StatusCounts();

  constructor(
    readonly name: string,
    /**
     * The upper-case names of the applications that `MergedView` takes from this region, or `undefined` for
     * all. The copy itself stores every application.
     */
    private readonly whitelist: ReadonlySet<string> | undefined,
    readonly unreadable: UnreadableLog,
    /** The memory that is left for remote instances. The copies of all regions draw on this one object. */
    private readonly memory: { freeBytes: number },
  ) {}

  get hash(): string {
    return this.counts.hash;
  }

  allows(app: string): boolean {
    return this.whitelist?.has(app) ?? true;
  }

  get(app: string, id: string): Instance | undefined {
    return this.shown(this.apps.get(app)?.get(id));
  }

  applications(): string[] {
    return [...this.apps.keys()];
  }

  instancesOf(app: string): Instance[] {
    return [...(this.apps.get(app)?.values() ?? [])].filter((instance) => this.shown(instance));
  }

  /**
   * Yields every stored instance, invalid ones included, so that a caller can find those that the region has
   * dropped.
   */
  *held(): Generator<Instance> {
    for (const instances of this.apps.values()) yield* instances.values();
  }

  /**
   * Adds or updates an instance, and returns false if there is not enough memory for it. In that case an
   * earlier version of the instance is removed too, since its status may no longer be right.
   */
  put(theirs: Instance): boolean {
    const instance = { ...theirs, overriddenStatus: shownOverride(theirs.status, theirs.overriddenStatus) };
    const instances = this.apps.get(instance.app) ?? new Map<string, Instance>();
    const before = instances.get(instance.id);
    if (before && isDeepStrictEqual({ ...before, lastRenewedAt: instance.lastRenewedAt }, instance))
      return true;
    const growth = instanceBytes(instance) - (before ? instanceBytes(before) : 0);
    if (growth > this.memory.freeBytes) {
      this.remove(instance);
      return false;
    }
    this.memory.freeBytes -= growth;
    const fault = orError(() => checkInstance(withoutSplit(instance)));
    if (fault instanceof InvalidDocumentError) {
      this.invalid.add(instance);
      this.unreadable.report([{ ...instance, problem: fault.message }]);
    }
    this.apps.set(instance.app, instances.set(instance.id, instance));
    this.announce(before, instance);
    return true;
  }

  remove({ app, id }: InstanceName): void {
    const instances = this.apps.get(app);
    const before = instances?.get(id);
    if (!before || !instances?.delete(id)) return;
    this.memory.freeBytes += instanceBytes(before);
    if (instances.size === 0) this.apps.delete(app);
    this.announce(before, undefined);
  }

  private announce(before: Instance | undefined, after: Instance | undefined): void {
    this.counts.move(before?.status, after?.status);
    this.changes.emit(this.shown(before), this.shown(after));
  }

  private shown(instance: Instance | undefined): Instance | undefined {
    return instance && !this.invalid.has(instance) ? instance : undefined;
  }
}
