import { Injectable } from '@nestjs/common';
import { Clock } from '#common';
import { portOf, RPC_PORT_KEYS } from '#eureka-client';
import { type Instance, isInLane, keyOf } from '#protocol';
import { type Entry, lastRenewedAt } from '../registry/entry.js';
import { isRegistration } from '../registry/recent-activity.js';
import { RegistryView } from '../registry/registry-view.js';
import { Registry } from '../registry/registry.js';
import { isSuspected } from '../registry/status-rules.js';
import { StreamHolders } from '../registry/stream-holders.js';
import { ConnectedInstances } from './connected-instances.js';
import { DETECTOR } from './suspicion.js';
import { WatchSettings } from './watch-settings.js';

const PORT_KEYS = Object.values(RPC_PORT_KEYS).flat();

/**
 * Lists an instance in a lane as `DOWN` if another application has registered its address since it was last heard from.
 * Its lease lasts for hours, during which the newcomer would get the lane's calls. The next heartbeat undoes this.
 *
 * Only the records are compared, so the rule also holds after a restart, on any node, and for a client that polls.
 */
@Injectable()
export class LaneAddresses {
  /** The instances in lanes by their addresses, as of the latest comparison. */
  private lanes = new Map<string, Entry[]>();
  private isDue = true;

  constructor(
    private readonly clock: Clock,
    private readonly view: RegistryView,
    private readonly registry: Registry,
    private readonly connected: ConnectedInstances,
    private readonly holders: StreamHolders,
    private readonly settings: WatchSettings,
  ) {
    view.changes.subscribe((change) => {
      const { after, record } = change;
      if (isInLane(record.app)) this.isDue ||= !after || isRegistration(change);
      else if (after && this.lanes.size > 0 && isRegistration(change))
        this.isDue ||= addressesOf(after).some((address) => this.lanes.has(address));
    });
  }

  /** Compares the addresses, if a change has concerned a lane or the address of one. */
  step(): void {
    if (!this.isDue || !this.settings.crashDetection) return;
    this.isDue = false;
    this.lanes = this.lanesByAddress();
    if (this.lanes.size === 0) return;
    for (const newcomer of this.view.entries())
      for (const address of addressesOf(newcomer.listed))
        for (const entry of this.lanes.get(address) ?? [])
          if (this.displaces(newcomer, entry)) this.suspect(entry);
  }

  /**
   * Another node that holds the instance's stream asks it for a heartbeat. This node waits for the outcome while that
   * node is running, and compares again at the next step.
   */
  private suspect(entry: Entry): void {
    const holderHeardAt = this.holders.holderHeardAt(entry) ?? -Infinity;
    const isAskedElsewhere = this.clock.monotonicMs() - holderHeardAt < this.settings.crashGrace;
    if (isAskedElsewhere && !isSuspected(entry.record)) this.isDue = true;
    else this.registry.setSuspected(entry.record.app, entry.record.id, true, DETECTOR);
  }

  private lanesByAddress(): Map<string, Entry[]> {
    const lanes = new Map<string, Entry[]>();
    for (const [app, entries] of this.view.applications)
      for (const entry of isInLane(app) ? entries.values() : [])
        for (const address of addressesOf(entry.listed))
          if (lanes.has(address)) lanes.get(address)!.push(entry);
          else lanes.set(address, [entry]);
    return lanes;
  }

  private displaces(newcomer: Entry, entry: Entry): boolean {
    const { app, id } = entry.record;
    return (
      newcomer.record.app !== app &&
      newcomer.record.reportedAt > lastRenewedAt(entry) &&
      // A login that may not register the lane could otherwise claim its address in order to get it listed as `DOWN`.
      newcomer.group.speaksFor(entry.group) &&
      // An instance with an open stream may share a proxy's address. `LivenessChecks` asks it for a heartbeat first.
      !this.connected.has(keyOf(app, id))
    );
  }
}

/** Returns the host and port of each of the instance's servers: those for HTTP, gRPC and TCP. */
function addressesOf(instance: Instance): string[] {
  const ports = [portOf(instance), ...PORT_KEYS.map((key) => Number(instance.metadata[key]))];
  return ports.filter((port) => port > 0).map((port) => `${instance.hostName.toLowerCase()} ${port}`);
}
