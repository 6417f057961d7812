import type { OnApplicationShutdown } from '@nestjs/common';
import { ClientProxy, type ReadPacket, type TcpClientOptions, type WritePacket } from '@nestjs/microservices';
import type { Subscription } from 'rxjs';
import { type DiscoveryClient, RPC_PORT_KEYS, type ServiceInstance } from '#eureka-client';
import { untilAborted } from '#common';
import { explainedCall } from '../calling/explained-call.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { TcpConnection } from './tcp-connection.js';

export interface BalancedTcpOptions extends Omit<NonNullable<TcpClientOptions['options']>, 'host' | 'port'> {
  service: string;
  /** The metadata entry that holds an instance's TCP port, `tcp-port` by default. Without it the registered port is used. */
  portKey?: string;
  /** Tells which messages may be sent again after a connection broke before their first reply. By default none. */
  idempotent?: (pattern: unknown) => boolean;
  /** Messages with one key go to one instance while it is listed. */
  affinityKey?: (pattern: unknown, data: unknown) => string | undefined;
}

/** A `ClientProxy` with one connection to each instance that it has chosen. */
export class BalancedTcpClient extends ClientProxy implements OnApplicationShutdown {
  private readonly current = new Map<string, TcpConnection>();
  /** Connections to instances that have left, kept until their calls end. */
  private readonly retiring = new Set<TcpConnection>();
  private following: Subscription | undefined;
  /** Aborted by `close`, so that the calls that it breaks are not retried over new connections. */
  private readonly calls = new Set<AbortController>();

  constructor(
    private readonly options: BalancedTcpOptions,
    private readonly caller: ServiceCaller,
    private readonly discovery: DiscoveryClient,
  ) {
    super();
  }

  /** Connections open when a message needs them, so this succeeds even while the service is away. */
  async connect(): Promise<void> {
    this.following ??= this.discovery
      .watch(this.options.service)
      .subscribe((instances) => this.retain(instances));
  }

  close(): void {
    this.following?.unsubscribe();
    this.following = undefined;
    for (const call of this.calls) call.abort(new Error('Connection closed'));
    for (const connection of [...this.current.values(), ...this.retiring]) connection.close();
    this.current.clear();
    this.retiring.clear();
  }

  onApplicationShutdown(): void {
    this.close();
  }

  unwrap<T>(): T {
    throw new Error(
      `The client of "${this.options.service}" has a socket for each instance, and none to unwrap.`,
    );
  }

  protected publish(packet: ReadPacket, callback: (reply: WritePacket) => void): () => void {
    const controller = new AbortController();
    let stopListening: (() => void) | undefined;
    // The attempt ends with the first reply. Later ones pass straight through, and are never retried.
    const exchange = (connection: TcpConnection, sent: ReadPacket): Promise<void> =>
      new Promise((resolve, reject) => {
        let replied = false;
        const release = connection.hold();
        const forget = connection.request(sent, (reply) => {
          // A handler's error arrives as plain data; only the transport makes an `Error`.
          if (!replied && reply.err instanceof Error) return reject(reply.err);
          replied = true;
          resolve();
          callback(reply);
        });
        stopListening = () => {
          forget();
          release();
        };
      });
    this.deliver(packet, controller, exchange, () => stopListening?.()).catch((err: unknown) =>
      callback({ err }),
    );
    return () => {
      if (this.calls.has(controller)) controller.abort();
      stopListening?.();
    };
  }

  protected async dispatchEvent<T>(packet: ReadPacket): Promise<T> {
    await this.deliver(packet, new AbortController(), (connection, sent) => connection.notify(sent));
    return undefined as T;
  }

  private async deliver(
    packet: ReadPacket,
    controller: AbortController,
    exchange: (connection: TcpConnection, sent: ReadPacket) => Promise<unknown>,
    onFailedAttempt?: () => void,
  ): Promise<void> {
    let connected = false;
    this.calls.add(controller);
    try {
      await explainedCall(this.caller, this.options.service, {
        portOf: (instance) => this.portOf(instance),
        idempotent: this.options.idempotent?.(packet.pattern),
        signal: controller.signal,
        affinityKey: this.options.affinityKey?.(packet.pattern, packet.data),
        outgoing: () => ({ protocol: 'tcp', headers: new Headers(), data: packet.data }),
        send: async (instance, signal, prepared) => {
          connected = false;
          const connection = this.connectionTo(instance);
          const release = connection.hold();
          try {
            await untilAborted(connection.open(), signal);
            connected = true;
            await untilAborted(
              exchange(connection, prepared?.changed ? { ...packet, data: prepared.changed.data } : packet),
              signal,
            );
          } catch (error) {
            onFailedAttempt?.();
            throw error;
          } finally {
            release();
          }
        },
        blame: (error) => {
          if (!connected) return 'unsent';
          // A payload that cannot be serialised, such as a circular one.
          return (error as Error).name === 'TypeError' ? 'caller' : 'instance';
        },
      });
    } finally {
      this.calls.delete(controller);
    }
  }

  private connectionTo(instance: ServiceInstance): TcpConnection {
    const address = this.addressOf(instance);
    let connection = this.current.get(address);
    if (!connection) {
      connection = new TcpConnection({ ...this.options, host: instance.host, port: this.portOf(instance) });
      this.current.set(address, connection);
    }
    return connection;
  }

  private retain(instances: ServiceInstance[]): void {
    const listed = new Set(instances.map((instance) => this.addressOf(instance)));
    for (const [address, connection] of this.current) {
      if (listed.has(address)) continue;
      this.current.delete(address);
      this.retiring.add(connection);
      connection.retire(() => this.retiring.delete(connection));
    }
  }

  private addressOf(instance: ServiceInstance): string {
    return `${instance.host} ${this.portOf(instance)}`;
  }

  private portOf(instance: ServiceInstance): number {
    const keys = this.options.portKey === undefined ? RPC_PORT_KEYS.tcp : [this.options.portKey];
    return Number(keys.map((key) => instance.metadata[key]).find(Boolean) ?? instance.port);
  }
}
