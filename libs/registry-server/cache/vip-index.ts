import { type Instance, StatusCounts } from '#protocol';
import { PageSnapshot } from './paged-index.js';
import type { Steps } from '#common';

/** Knows which applications have instances behind each virtual address, of one kind. */
export class VipIndex {
  /** Instances per application, per address. */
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

  /** Narrows snapshots to the instances behind `vip`. `narrowed` carries the work over from call to call. */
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

  /** As in Eureka, the list is not trimmed and case matters. */
  private addressesOf(instance: Instance): string[] {
    return instance[this.field]?.split(',') ?? [];
  }
}
