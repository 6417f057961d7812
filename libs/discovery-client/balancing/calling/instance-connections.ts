import { authority } from '#common';
import type { ServiceInstance } from '#eureka-client';
import { isInLane } from '#protocol';
import { UnreachableError } from './connection-errors.js';

/**
 * How long an unused connection to an instance in a lane is kept. `retain` is given only the ordinary instances, and so
 * does not hear when such an instance leaves.
 */
const LANE_IDLE_MS = 10_000;

export interface Connection {
  /**
   * `isDead` is true if the other end is unreachable, so that the connection must be dropped without waiting for it.
   */
  close(isDead: boolean): void;
}

/** One attempt's use of a shared connection. The connection stays open until all its leases have been released. */
export interface Lease<C> {
  readonly connection: C;
  /** Call this when the attempt no longer needs the connection, and pass the attempt's error if it has failed. */
  release(error?: unknown): void;
}

interface Entry<C> {
  readonly connection: C;
  leases: number;
  isDead: boolean;
  idleTimer?: NodeJS.Timeout;
}

/**
 * Keeps one shared connection to each instance of a service, for TCP and gRPC. When an instance leaves the registry or
 * becomes unreachable, its connection is retired: it gets no new calls, and closes after its last one.
 */
export class InstanceConnections<C extends Connection> {
  private readonly current = new Map<string, Entry<C>>();
  private readonly retiring = new Set<Entry<C>>();

  constructor(
    readonly portOf: (instance: ServiceInstance) => number,
    private readonly open: (host: string, port: number) => C,
  ) {}

  lease(instance: ServiceInstance): Lease<C> {
    const address = this.addressOf(instance);
    const entry = this.current.get(address) ?? {
      connection: this.open(instance.host, this.portOf(instance)),
      leases: 0,
      isDead: false,
    };
    this.current.set(address, entry);
    entry.leases++;
    clearTimeout(entry.idleTimer);
    let isHeld = true;
    const release = (error?: unknown): void => {
      if (!isHeld) return;
      isHeld = false;
      entry.leases--;
      // An unreachable instance's connection is replaced. The kernel would go on retransmitting on it for minutes,
      // which would hold up calls even after the instance has come back.
      if (error instanceof UnreachableError) entry.isDead = true;
      if (entry.isDead || this.retiring.has(entry)) this.retire(address, entry);
      else if (isInLane(instance.serviceId)) this.releaseInLane(address, entry, error !== undefined);
    };
    return { connection: entry.connection, release };
  }

  /** Returns the connections that new calls would use, which leaves out the retired ones. */
  inUse(): C[] {
    return [...this.current.values()].map(({ connection }) => connection);
  }

  /** Keeps the connections to these instances, and retires all the others. */
  retain(instances: readonly ServiceInstance[]): void {
    const listed = new Set(instances.map((instance) => this.addressOf(instance)));
    for (const [address, entry] of this.current) if (!listed.has(address)) this.retire(address, entry);
  }

  /** Closes every connection at once, including those that have calls in flight. */
  closeAll(): void {
    const entries = [...this.current.values(), ...this.retiring];
    this.current.clear();
    this.retiring.clear();
    for (const entry of entries) this.close(entry);
  }

  /**
   * A connection that has failed is replaced at once. gRPC would pause before it reconnects, and the lane's calls would
   * go to the ordinary instances meanwhile, although the developer's process has restarted.
   */
  private releaseInLane(address: string, entry: Entry<C>, hasFailed: boolean): void {
    if (this.current.get(address) !== entry) return;
    if (hasFailed) this.retire(address, entry);
    else if (entry.leases === 0)
      entry.idleTimer = setTimeout(() => this.retire(address, entry), LANE_IDLE_MS).unref();
  }

  private close({ connection, isDead, idleTimer }: Entry<C>): void {
    clearTimeout(idleTimer);
    connection.close(isDead);
  }

  private retire(address: string, entry: Entry<C>): void {
    if (this.current.get(address) === entry) this.current.delete(address);
    this.retiring.add(entry);
    if (entry.leases > 0) return;
    this.retiring.delete(entry);
    this.close(entry);
  }

  private addressOf(instance: ServiceInstance): string {
    return authority(instance.host, this.portOf(instance));
  }
}
