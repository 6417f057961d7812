import type { Clock, Log } from '#common';
import type { DiscoveryClient, FailureReporter, ServiceInstance } from '#eureka-client';
import { printable } from '#protocol';
import { SILENT_AFTER_MS } from '../watching/instance-watch.js';
import { type Peer, type Probe, TcpProbe } from '../watching/tcp-probe.js';

const STEP_MS = 250;
/** The time between the starts of two probes of one instance, and between two reports about it. */
const REPEAT_MS = 1000;
const WARNING_INTERVAL_MS = 60_000;

interface Check {
  /** The name under which the instance was found. */
  readonly name: string;
  readonly peer: Peer;
  probe: Probe;
  startedAt: number;
  isAbsent: boolean;
}

/**
 * Knows which instances in lanes are absent, so that calls need not wait for them. An instance is absent if its port is
 * closed or its machine answers nothing. A process that is merely stopped is not, because its kernel still answers.
 *
 * The registry lists a silent instance in a lane for hours, so each caller has to find this out by itself. An absent
 * instance is probed until it is back or is no longer listed, so there are never more checks than listed instances.
 */
export class Absences {
  private readonly checks = new Map<ServiceInstance, Check>();
  /** When each instance was last reported, and when a warning about it was last logged, on the monotonic clock. */
  private readonly reportedAt = new WeakMap<ServiceInstance, number>();
  private readonly warnedAt = new WeakMap<ServiceInstance, number>();
  private timer: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(
    private readonly discovery: DiscoveryClient,
    private readonly clock: Clock,
    private readonly reporter?: Pick<FailureReporter, 'report'>,
    private readonly log?: Log,
    private readonly probe: (peer: Peer) => Probe = (peer) => new TcpProbe(peer),
  ) {}

  has(instance: ServiceInstance): boolean {
    return this.checks.get(instance)?.isAbsent === true;
  }

  /** Probes the instance in the background. With `isAbsent`, it counts as absent until a probe reaches it. */
  check(name: string, instance: ServiceInstance, port: number, isAbsent: boolean): void {
    const known = this.checks.get(instance);
    if (known) known.isAbsent ||= isAbsent;
    if (known || this.isClosed) return;
    const peer = { remoteAddress: instance.host, remotePort: port };
    const startedAt = this.clock.monotonicMs();
    this.checks.set(instance, { name, peer, probe: this.probe(peer), startedAt, isAbsent });
    this.timer ??= setInterval(() => this.step(), STEP_MS).unref();
  }

  /** Logs that the instance cannot be reached, and asks the registry to check it. Both have a rate limit. */
  report(instance: ServiceInstance, port: number): void {
    const { serviceId: app, instanceId: id, host } = instance;
    if (this.isDue(this.reportedAt, instance, REPEAT_MS)) this.reporter?.report({ app, id });
    if (this.isDue(this.warnedAt, instance, WARNING_INTERVAL_MS))
      this.log?.warn(
        printable(
          `Instance ${id} of "${app.toLowerCase()}" cannot be reached at ${host} on port ${port}, so the calls of its lane go elsewhere.`,
        ),
      );
  }

  step(): void {
    for (const [instance, check] of this.checks) {
      const isListed = !this.isClosed && this.discovery.getInstances(check.name).includes(instance);
      if (isListed && this.goesOn(instance, check)) continue;
      check.probe.close();
      this.checks.delete(instance);
    }
    if (this.checks.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  onApplicationShutdown(): void {
    this.isClosed = true;
    this.step();
  }

  /** Evaluates the running probe, and returns whether the check is still needed. */
  private goesOn(instance: ServiceInstance, check: Check): boolean {
    const { probe } = check;
    const now = this.clock.monotonicMs();
    const waitedMs = now - check.startedAt;
    if (probe.stage === 'connecting') probe.checkMachine();
    if (probe.stage === 'resolving' || (probe.stage === 'connecting' && waitedMs < SILENT_AFTER_MS))
      return true;
    const wasAbsent = check.isAbsent;
    if (probe.stage === 'connecting') check.isAbsent = !probe.isMachineReachable;
    else if (probe.stage !== 'failed') check.isAbsent = probe.stage === 'lost' || probe.wasRefused === true;
    if (check.isAbsent && !wasAbsent) this.report(instance, check.peer.remotePort!);
    // A stopped process keeps the probe's connection open. No further probe is made meanwhile, since those would fill
    // its accept queue.
    if (probe.stage === 'connected' || waitedMs < REPEAT_MS) return true;
    if (!check.isAbsent) return false;
    probe.close();
    check.probe = this.probe(check.peer);
    check.startedAt = now;
    return true;
  }

  private isDue(
    times: WeakMap<ServiceInstance, number>,
    instance: ServiceInstance,
    everyMs: number,
  ): boolean {
    const now = this.clock.monotonicMs();
    if (now - (times.get(instance) ?? -Infinity) < everyMs) return false;
    times.set(instance, now);
    return true;
  }
}
