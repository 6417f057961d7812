import type { InstanceName } from '#protocol';
import { namespaceOf } from '../../registry/bridged-id.js';
import type { LeaseView, RegistryView } from '../../registry/registry-view.js';
import type { Registry } from '../../registry/registry.js';
import type { Catalogue } from './catalogue.js';
import { BRIDGE } from './instance-writer.js';
import type { ListedInstances } from './listed-instances.js';

/** How often `LeaseKeeper.step` must run. */
export const LEASE_STEP_MS = 250;
/** Every instance is looked at once in this many steps, which is 10 s. */
const STEPS_PER_ROUND = 40;
/** A lease is renewed this long before its renewal interval is over, so that a round of 10 s does not just miss it. */
const EARLY_MS = 2000;

/**
 * Sends the heartbeats of bridged instances, which run no client. The cluster shares them like any others, so nodes
 * without the bridge keep the instances, and lose them when no node runs the bridge any more. A node renews an instance
 * unless it knows that its Service is not there, so an outage of the API server lets no lease run out.
 */
export class LeaseKeeper {
  private round: Iterator<[InstanceName, string]> | undefined;

  constructor(
    private readonly catalogue: Catalogue,
    private readonly listed: ListedInstances,
    private readonly view: RegistryView,
    private readonly leases: LeaseView,
    private readonly registry: Registry,
  ) {}

  step(): void {
    this.round ??= this.listed.all();
    for (let left = Math.ceil(this.listed.size / STEPS_PER_ROUND); left > 0; left--) {
      let next = this.round.next();
      if (next.done) {
        this.round = this.listed.all();
        next = this.round.next();
      }
      if (!next.done) this.renewIfDue(...next.value);
    }
  }

  private renewIfDue({ app, id }: InstanceName, serviceKey: string): void {
    const entry = this.view.get(app, id);
    // The age counts other nodes' heartbeats too, so nodes seldom renew the same lease twice.
    if (!entry || this.leases.ageMs(entry) < entry.listed.renewalIntervalMs - EARLY_MS) return;
    if (this.catalogue.get(serviceKey) || this.catalogue.isUnread(namespaceOf(serviceKey)))
      this.registry.renew(app, id, {}, BRIDGE);
  }
}
