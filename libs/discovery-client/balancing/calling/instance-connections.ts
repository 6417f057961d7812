import { authority } from '#common';
import type { ServiceInstance } from '#eureka-client';
import { UnreachableError } from './connection-errors.js';

export interface Connection {
  /** `isDead` says that the far end will not take part in closing it. */
  close(isDead: boolean): void;
}

export interface Lease<C> {
  readonly connection: C;
  /** Call it when the connection is no longer needed, with the attempt's error if it had one. */
  release(error?: unknown): void;
}

interface Entry<C> {
  readonly connection: C;
  leases: number;
  isDead: boolean;
}

/** One shared connection to each instance of a service. One that is no longer wanted closes after its last call. */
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
    let isHeld = true;
    const release = (error?: unknown): void => {
      if (!isHeld) return;
      isHeld = false;
      entry.leases--;
      // The kernel would go on retrying for minutes, so an instance that comes back needs a new connection.
      if (error instanceof UnreachableError) entry.isDead = true;
      if (entry.isDead || this.retiring.has(entry)) this.retire(address, entry);
    };
    return { connection: entry.connection, release };
  }

  /** The connections that new calls would use. */
  inUse(): C[] {
    return [...this.current.values()].map(({ connection }) => connection);
  }

  /** Retires the connections to all other instances. */
  retain(instances: readonly ServiceInstance[]): void {
    const listed = new Set(instances.map((instance) => this.addressOf(instance)));
    for (const [address, entry] of this.current) if (!listed.has(address)) this.retire(address, entry);
  }

  /** Closes every connection, even under its calls. */
  closeAll(): void {
    const entries = [...this.current.values(), ...this.retiring];
    this.current.clear();
    this.retiring.clear();
    for (const { connection, isDead } of entries) connection.close(isDead);
  }

  private retire(address: string, entry: Entry<C>): void {
    if (this.current.get(address) === entry) this.current.delete(address);
    this.retiring.add(entry);
    if (entry.leases > 0) return;
    this.retiring.delete(entry);
    entry.connection.close(entry.isDead);
  }

  private addressOf(instance: ServiceInstance): string {
    return authority(instance.host, this.portOf(instance));
  }
}
