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

const STEP_MS = 50;
/** A longer gap between steps is a pause of this process, in which no answer could be read. */
const LONGEST_STEP_MS = 250;

interface Service extends WatchedService {
  readonly watches: Map<string, InstanceWatch>;
}

/** Keeps a watch on each instance that has attempts in flight. One timer serves them all, while there is any. */
export class AttemptMonitor implements WatchTools {
  runMs: number = 0;
  private readonly services = new Map<string, Service>();
  /** On the monotonic clock. */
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
    // A lookup of `localhost` needs no network, but waits on the thread pool behind the lookups that came before it.
    readonly afterLookups: (then: () => void) => void = (then) => lookup('localhost', then),
  ) {}

  /** The attempt must be removed from the returned watch when it ends. */
  add(serviceName: string, attempt: Watched, times: ResponseTimes): InstanceWatch {
    const name = serviceName.toLowerCase();
    let service = this.services.get(name);
    if (!service) this.services.set(name, (service = { name, times, answers: 0, watches: new Map() }));
    const key = endpointKey(attempt.instance);
    let watch = service.watches.get(key);
    if (!watch) service.watches.set(key, (watch = new InstanceWatch(service, attempt.instance, this)));
    watch.add(attempt);
    if (!this.timer) this.schedule();
    return watch;
  }

  /** The instances of a service that are keeping a call waiting, and so would be no quicker with a backup. */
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

  /** An address that has left the list may belong to somebody else by now, so it is probed only for a waiting call. */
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
