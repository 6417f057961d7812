import type { OnApplicationShutdown } from '@nestjs/common';
import { ClientProxy, type ReadPacket, type TcpClientOptions, type WritePacket } from '@nestjs/microservices';
import type { Subscription } from 'rxjs';
import { type DiscoveryClient, RPC_PORT_KEYS } from '#eureka-client';
import { type CallOptions, callOptionsOf } from '../calling/call-options.js';
import type { AdapterCall } from '../calling/call.js';
import { InstanceConnections } from '../calling/instance-connections.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { TcpConnection } from './tcp-connection.js';
import { isUnsendable, TcpRequest } from './tcp-request.js';

export interface BalancedTcpOptions extends Omit<NonNullable<TcpClientOptions['options']>, 'host' | 'port'> {
  service: string;
  /** The metadata entry that holds an instance's TCP port, `tcp-port` by default. Without it the registered port is used. */
  portKey?: string;
  /** Tells which messages may be sent again after a connection broke before their first reply. By default none. */
  idempotent?: (pattern: unknown) => boolean;
  /** Messages with one key go to one instance while it is listed. */
  affinityKey?: (pattern: unknown, data: unknown) => string | undefined;
  /** The options of one message, since `send` takes none. They beat `idempotent` and `affinityKey`. */
  callOptions?: (pattern: unknown, data: unknown) => CallOptions | undefined;
}

/** Nest's protocol does not tell a handler's fault from a refusal, so every error counts as an HTTP 400 does. */
const REJECTED = 400;

/** A `ClientProxy` with one connection to each instance that it has chosen. */
export class BalancedTcpClient extends ClientProxy implements OnApplicationShutdown {
  private readonly connections: InstanceConnections<TcpConnection>;
  private following: Subscription | undefined;
  /** Aborted by `close`, so that the calls that it breaks are not retried over new connections. */
  private readonly calls = new Set<AbortController>();

  constructor(
    private readonly options: BalancedTcpOptions,
    private readonly caller: ServiceCaller,
    private readonly discovery: DiscoveryClient,
  ) {
    super();
    const keys = options.portKey === undefined ? RPC_PORT_KEYS.tcp : [options.portKey];
    this.connections = new InstanceConnections(
      ({ metadata, port }) => Number(keys.map((key) => metadata[key]).find(Boolean) ?? port),
      (host, port) => new TcpConnection({ ...options, host, port }),
    );
  }

  /** Connections open when a message needs them, so this succeeds even while the service is away. */
  async connect(): Promise<void> {
    this.following ??= this.discovery
      .watch(this.options.service)
      .subscribe((instances) => this.connections.retain(instances));
  }

  close(): void {
    this.following?.unsubscribe();
    this.following = undefined;
    for (const call of this.calls) call.abort(new Error('Connection closed'));
    this.connections.closeAll();
  }

  onApplicationShutdown(): void {
    this.close();
  }

  unwrap<T>(): T {
    throw new Error(
      `The client of "${this.options.service}" has a socket for each instance, and none to unwrap.`,
    );
  }

  /** The call ends with the first reply. Later ones pass straight through, and are never retried. */
  protected publish(packet: ReadPacket, callback: (reply: WritePacket) => void): () => void {
    const controller = new AbortController();
    let adopted: TcpRequest | undefined;
    let isUnsubscribed = false;
    this.deliver(packet, controller, undefined).then(
      (request) => (isUnsubscribed ? request.close() : (adopted = request).adopt(callback)),
      (err: unknown) => callback({ err }),
    );
    return () => {
      isUnsubscribed = true;
      if (this.calls.has(controller)) controller.abort();
      adopted?.close();
    };
  }

  protected async dispatchEvent<T>(packet: ReadPacket): Promise<T> {
    (await this.deliver(packet, new AbortController(), 'event')).close();
    return undefined as T;
  }

  private async deliver(
    packet: ReadPacket,
    controller: AbortController,
    kind: 'event' | undefined,
  ): Promise<TcpRequest> {
    const { options } = this;
    const own = callOptionsOf(options.callOptions?.(packet.pattern, packet.data));
    const call: AdapterCall<TcpRequest> = {
      ...own,
      explains: true,
      kind,
      idempotent: own.idempotent ?? options.idempotent?.(packet.pattern),
      affinityKey: own.affinityKey ?? options.affinityKey?.(packet.pattern, packet.data),
      signal: controller.signal,
      portOf: this.connections.portOf,
      outgoing: () => ({ protocol: 'tcp', headers: new Headers(), data: packet.data }),
      send: (instance, signal, { changed, connection }) => {
        const request = new TcpRequest(this.connections.lease(instance));
        return request.run(
          changed ? { ...packet, data: changed.data } : packet,
          kind === 'event',
          signal,
          connection,
        );
      },
      blame: (error) => (isUnsendable(error) ? 'caller' : 'instance'),
      statusOf: ({ isRejected }) => (isRejected ? REJECTED : 200),
      discard: (request) => request.close(),
    };
    this.calls.add(controller);
    try {
      return await this.caller.call(options.service, call);
    } finally {
      this.calls.delete(controller);
    }
  }
}
