import { lookup } from 'node:dns';
import type { Clock } from '#common';
import type { DiscoveryClient, FailureReporter, ServiceInstance } from '#eureka-client';
import type { Finding } from '#protocol';
import { endpointKey, isSameEndpoint } from '../choosing/endpoint.js';
import type { LoadBalancer } from '../choosing/load-balancer.js';
import {
  InstanceWatch,
  type Watched,
  type WatchedService,
  type WatchTools,
} from '../watching/instance-watch.js';
import type { ResponseTimes } from '../watching/response-times.js';
import { type Peer, type Probe, TcpProbe } from '../watching/tcp-probe.js';

/** How often the monitor looks at the attempts in flight. */
const STEP_MS = 50;
/**
 * The most that one step adds to `runMs`. A longer gap between two steps means that this process was paused or blocked.
 * It could read no answers then, so that time must not count against the instances.
 */
const LONGEST_STEP_MS = 250;

interface Service extends WatchedService {
  readonly watches: Map<string, InstanceWatch>;
}

/**
 * Keeps an `InstanceWatch` for each instance that has attempts in flight, to notice a frozen process or a lost machine.
 * One timer drives all the watches, and runs only while there is at least one.
 */
export class AttemptMonitor implements WatchTools {
  runMs: number = 0;
  private readonly services = new Map<string, Service>();
  /** When each instance was last reported to the registry, on the monotonic clock. */
  private readonly reportedAt = new WeakMap<ServiceInstance, number>();
  private steppedAt = 0;
  private timer: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(
    readonly balancer: LoadBalancer,
    private readonly clock: Clock,
    private readonly discovery?: DiscoveryClient,
    private readonly reporter?: Pick<FailureReporter, 'report'>,
    readonly probe: (peer: Peer) => Probe = (peer) => new TcpProbe(peer),
    // Node looks up host names on a thread pool. A lookup of `localhost` needs no network, but queues behind the
    // earlier lookups, so its callback shows that those have had their turn.
    readonly afterLookups: (then: () => void) => void = (then) => lookup('localhost', then),
  ) {}

  /**
   * Starts to watch an attempt, and returns the watch of its instance. Call `remove` on that watch when the attempt
   * ends.
   */
  add(serviceName: string, attempt: Watched, times: ResponseTimes): InstanceWatch {
    const name = serviceName.toLowerCase();
    let service = this.services.get(name);
    if (!service) {
      service = { name, times, answers: 0, watches: new Map() };
      this.services.set(name, service);
    }
    const key = endpointKey(attempt.instance);
    let watch = service.watches.get(key);
    if (!watch) {
      watch = new InstanceWatch(service, attempt.instance, this);
      service.watches.set(key, watch);
    }
    watch.add(attempt);
    if (!this.timer) this.schedule();
    return watch;
  }

  /**
   * Returns the instances of a service that are keeping a call waiting and have answered nothing since it began. A slow
   * call avoids them for its backup attempt if it can, because the backup would probably wait there too.
   */
  silentIn(service: string): ServiceInstance[] {
    const watches = this.services.get(service.toLowerCase())?.watches.values() ?? [];
    return [...watches].filter(({ isSilent }) => isSilent).map(({ instance }) => instance);
  }

  report(instance: ServiceInstance, everyMs: number, finding?: Finding): void {
    const now = this.clock.monotonicMs();
    if (!this.reporter || now - (this.reportedAt.get(instance) ?? -Infinity) < everyMs) return;
    this.reportedAt.set(instance, now);
    this.reporter.report({ app: instance.serviceId, id: instance.instanceId, finding });
  }

  onApplicationShutdown(): void {
    this.isClosed = true;
    this.step();
  }

  step(): void {
    this.runMs += Math.min(this.clock.monotonicMs() - this.steppedAt, LONGEST_STEP_MS);
    for (const { name, watches } of this.services.values()) {
      for (const [key, watch] of watches) {
        if (this.isNeeded(name, watch)) watch.step();
        else {
          watch.stopProbing();
          watches.delete(key);
        }
      }
      if (watches.size === 0) this.services.delete(name);
    }
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.services.size > 0) this.schedule();
  }

  /**
   * Whether a watch must be kept. The address of an instance that has left the registry may belong to another program
   * by now, so such an instance is probed only while a call is still waiting for it.
   */
  private isNeeded(service: string, { hasAttempts, isIdle, instance }: InstanceWatch): boolean {
    if (hasAttempts) return true;
    if (isIdle || this.isClosed) return false;
    return this.discovery?.getInstances(service).some((other) => isSameEndpoint(other, instance)) ?? true;
  }

  private schedule(): void {
    this.steppedAt = this.clock.monotonicMs();
    this.timer = setTimeout(() => this.step(), STEP_MS).unref();
  }
}
