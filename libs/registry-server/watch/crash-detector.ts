import { Injectable } from '@nestjs/common';
import { type InstanceName, isInLane, keyOf } from '#protocol';
import { isBridged } from '../registry/bridged-id.js';
import type { Source, Subscribable } from '../registry/change-log.js';
import { Readiness } from '../registry/readiness.js';
import { RegistryView } from '../registry/registry-view.js';
import { Registry } from '../registry/registry.js';
import { isSuspected } from '../registry/status-rules.js';
import { StreamHolders } from '../registry/stream-holders.js';
import { BrokenStreams } from './broken-streams.js';
import { ConnectedInstances } from './connected-instances.js';
import { LaneAddresses } from './lane-addresses.js';
import { LivenessChecks } from './liveness-checks.js';
import { WatchSettings } from './watch-settings.js';

/**
 * Detects crashed instances long before their lease runs out, by means of the event stream that a Muster
 * client keeps open to one node of the registry. An instance that seems to have crashed is "suspected": it is
 * listed as `DOWN` until its next heartbeat.
 *
 * `BrokenStreams` judges an instance whose stream broke, and `LivenessChecks` judges an instance that a
 * caller reported as failing. This class tells both when a stream opens or closes, and runs their steps.
 */
@Injectable()
export class CrashDetector {
  constructor(
    private readonly view: RegistryView,
    private readonly registry: Registry,
    private readonly holders: StreamHolders,
    private readonly connected: ConnectedInstances,
    private readonly breaks: BrokenStreams,
    private readonly checks: LivenessChecks,
    private readonly lanes: LaneAddresses,
    private readonly settings: WatchSettings,
    private readonly readiness: Readiness,
  ) {
    view.changes.subscribe(({ record }) => {
      // Another node, which saw an older stream break, may suspect an instance of having crashed although it
      // has an open stream to this node. A heartbeat clears the suspicion, so ask the instance for one.
      if (isSuspected(record)) connected.askToRenew(keyOf(record.app, record.id));
    });
  }

  /** How many times this node has listed an instance as `DOWN` because it seemed to have crashed. */
  get suspicions(): number {
    return this.breaks.suspicions + this.checks.failures;
  }

  /** Fires when an instance can be judged at once, so that `Streams` can call `step` ahead of its timer. */
  get stepDue(): Subscribable<[]> {
    return this.checks.stepDue;
  }

  /**
   * Records that an instance has opened a stream. If the instance is registered, this also renews its lease,
   * so that every node learns that the instance is alive. `askToRenew` is called whenever the instance should
   * send a heartbeat.
   *
   * Returns the function to call when the stream is over, with `true` if this node ended the stream itself.
   */
  connect(
    instance: InstanceName,
    askToRenew: () => void,
    source: Source,
    renewsEverywhere: boolean = false,
  ): (byNode: boolean) => void {
    const { app, id } = instance;
    // A stream cannot belong to a bridged instance, which runs no client, so its end says nothing about that instance.
    if (isBridged(id)) return () => {};
    const { view, registry, settings } = this;
    if (!view.get(app, id) || registry.renew(app, id, {}, source) !== 'renewed') askToRenew();
    this.connected.addStream(instance, askToRenew);
    this.checks.streamOpened(instance);
    const release = this.holders.hold(
      instance,
      renewsEverywhere && settings.crashDetection ? 'promising' : 'open',
    );
    return (byNode) => {
      release();
      const wasLast = this.connected.removeStream(instance, askToRenew);
      if (!wasLast) return;
      this.checks.streamEnded(keyOf(app, id), byNode);
      // A proxy may cut the stream of a process that is at a breakpoint, so in a lane a break alone proves nothing.
      if (isInLane(app)) return;
      if (!byNode && settings.crashDetection && view.get(app, id)) this.breaks.add(instance);
    };
  }

  /**
   * Sets instances to `DOWN` that stayed silent after their stream broke or after they were asked for a
   * heartbeat, and undoes that where it no longer holds. It does nothing during a shutdown. Call it several
   * times a second.
   */
  step(): void {
    if (this.readiness.stopping) return;
    this.holders.step();
    this.checks.step();
    this.breaks.step();
    this.lanes.step();
  }
}
