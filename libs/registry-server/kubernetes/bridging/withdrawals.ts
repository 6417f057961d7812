import type { Clock } from '#common';
import type { Instance } from '#protocol';
import type { KnownService } from './catalogue.js';
import { OwnRegistrations } from './own-registrations.js';

/** This covers a process's shutdown, and the 30 s that a readiness probe takes by default to notice it. */
const STAY_OUT_MS = 60_000;

/**
 * Keeps a pod out for a while after its own registration has ended with a status other than `UP`. Such a process is
 * stopping, has crashed or was drained, although Kubernetes may still call its pod ready.
 */
export class Withdrawals {
  private readonly unmatched = new Map<string, Instance[]>();
  /** The monotonic time until which each bridged instance stays out, by its id, with the earliest first. */
  private readonly outUntil = new Map<string, number>();

  constructor(private readonly clock: Clock) {}

  /** Notes a registration that has ended. `match` must follow for the application. */
  add(app: string, instance: Instance): void {
    const instances = this.unmatched.get(app) ?? [];
    instances.push(instance);
    this.unmatched.set(app, instances);
  }

  /** Finds the endpoints of the ended registrations now, so that a later pod with the same address is not kept out. */
  match(app: string, services: readonly KnownService[]): void {
    const now = this.clock.monotonicMs();
    for (const [id, until] of this.outUntil) {
      if (until > now) break;
      this.outUntil.delete(id);
    }
    const instances = this.unmatched.get(app);
    if (!instances) return;
    this.unmatched.delete(app);
    const ended = new OwnRegistrations(instances);
    for (const { listing } of services) {
      for (const [id, candidate] of listing.candidates) {
        if (!ended.of(candidate)) continue;
        this.outUntil.delete(id);
        this.outUntil.set(id, now + STAY_OUT_MS);
      }
    }
  }

  keepsOut(id: string): boolean {
    return this.outUntil.has(id);
  }
}
