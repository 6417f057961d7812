import type { OnApplicationShutdown } from '@nestjs/common';
import { ClientProxy, type ReadPacket, type TcpClientOptions, type WritePacket } from '@nestjs/microservices';
import type { Subscription } from 'rxjs';
import { waitAtMost } from '#common';
import { type DiscoveryClient, RPC_PORT_KEYS } from '#eureka-client';
import { type CallOptions, callOptionsOf } from '../calling/call-options.js';
import type { AdapterCall } from '../calling/call.js';
import { InstanceConnections } from '../calling/instance-connections.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { TcpConnection } from './tcp-connection.js';
import { TcpRequest } from './tcp-request.js';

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

/** How long `close` waits for the events that are not yet written. */
const FLUSH_MS = 1000;

/** A `ClientProxy` with one connection to each instance that it has chosen. */
export class BalancedTcpClient extends ClientProxy implements OnApplicationShutdown {
  private readonly connections: InstanceConnections<TcpConnection>;
  private following: Subscription | undefined;
  /** Aborted by `close`, so that the calls that it breaks are not retried over new connections. */
  private readonly calls = new Set<AbortController>();
  private readonly events = new Set<Promise<unknown>>();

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

  /** An event that has been emitted may still need its connection, which by address would have been open already. */
  async close(): Promise<void> {
    this.following?.unsubscribe();
    this.following = undefined;
    if (this.events.size > 0) await waitAtMost(FLUSH_MS, Promise.allSettled(this.events));
    // A message that was sent meanwhile has opened the client again.
    if (this.following) return;
    for (const call of this.calls) call.abort(new Error('Connection closed'));
    this.connections.closeAll();
  }

  onApplicationShutdown(): Promise<void> {
    return this.close();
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
    const delivery = this.deliver(packet, new AbortController(), 'event');
    this.events.add(delivery);
    (await delivery.finally(() => this.events.delete(delivery))).close();
    return undefined as T;
  }

  private async deliver(
    packet: ReadPacket,
    controller: AbortController,
    kind: 'event' | undefined,
  ): Promise<TcpRequest> {
    const { options } = this;
    const own = callOptionsOf(options.callOptions?.(packet.pattern, packet.data));
    let request: TcpRequest | undefined;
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
        request = new TcpRequest(this.connections.lease(instance));
        return request.run(
          changed ? { ...packet, data: changed.data } : packet,
          kind === 'event',
          signal,
          connection,
        );
      },
      blame: () => (request?.isUnsendable ? 'caller' : 'instance'),
      statusOf: ({ isRejected }) => (isRejected ? REJECTED : 200),
      discard: (replaced) => replaced.close(),
    };
    this.calls.add(controller);
    try {
      return await this.caller.call(options.service, call);
    } finally {
      this.calls.delete(controller);
    }
  }
}
