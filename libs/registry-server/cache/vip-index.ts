import { type Instance, StatusCounts } from '#protocol';
import { PageSnapshot } from './paged-index.js';
import type { Steps } from '#common';

/**
 * Records which applications have instances behind each virtual address (VIP), so that a request for an
 * address reads only the pages of those applications. One index covers either the plain or the secure
 * addresses.
 */
export class VipIndex {
  /** Maps each address to the number of instances that each application has behind that address. */
  private readonly addresses = new Map<string, Map<string, number>>();

  constructor(private readonly field: 'vipAddress' | 'secureVipAddress') {}

  has(vip: string): boolean {
    return this.addresses.has(vip);
  }

  applicationsOf(vip: string): Iterable<string> {
    return this.addresses.get(vip)?.keys() ?? [];
  }

  move(from: Instance | undefined, to: Instance | undefined): void {
    if (from?.[this.field] === to?.[this.field]) return;
    if (from) this.count(from, -1);
    if (to) this.count(to, 1);
  }

  /**
   * Filters pages down to the instances behind `vip`, and computes Eureka's hash of those instances, which is
   * their count by status. `narrowed` caches the filtered pages between calls, so that an unchanged page is
   * not filtered and encoded again.
   */
  *select(
    vip: string,
    snapshots: readonly PageSnapshot[],
    narrowed: WeakMap<PageSnapshot, PageSnapshot>,
  ): Steps<{ snapshots: PageSnapshot[]; hash: string }> {
    const counts = new StatusCounts();
    const selected: PageSnapshot[] = [];
    for (const snapshot of snapshots) {
      const part = narrowed.get(snapshot) ?? this.narrow(snapshot, vip);
      narrowed.set(snapshot, part);
      for (const { status } of part.instances) counts.move(undefined, status);
      if (part.instances.length > 0) selected.push(part);
      yield;
    }
    return { snapshots: selected, hash: counts.hash };
  }

  private narrow(snapshot: PageSnapshot, vip: string): PageSnapshot {
    const instances = snapshot.instances.filter((instance) => this.addressesOf(instance).includes(vip));
    return instances.length === snapshot.instances.length
      ? snapshot
      : new PageSnapshot(snapshot.app, instances, snapshot.takenAt);
  }

  private count(instance: Instance, step: number): void {
    for (const vip of this.addressesOf(instance)) {
      const apps = this.addresses.get(vip) ?? new Map<string, number>();
      const count = (apps.get(instance.app) ?? 0) + step;
      if (count > 0) apps.set(instance.app, count);
      else apps.delete(instance.app);
      if (apps.size > 0) this.addresses.set(vip, apps);
      else this.addresses.delete(vip);
    }
  }

  /**
   * Splits the instance's comma-separated addresses. As in Eureka, spaces are not trimmed and case matters.
   */
  private addressesOf(instance: Instance): string[] {
    return instance[this.field]?.split(',') ?? [];
  }
}
