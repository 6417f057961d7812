import type { OnApplicationShutdown } from '@nestjs/common';
import { ClientProxy, type ReadPacket, type TcpClientOptions, type WritePacket } from '@nestjs/microservices';
import type { Subscription } from 'rxjs';
import { waitAtMost } from '#common';
import { type DiscoveryClient, RPC_PORT_KEYS } from '#eureka-client';
import { type CallOptions, callOptionsOf } from '../calling/call-options.js';
import type { AdapterCall } from '../calling/call.js';
import { InstanceConnections } from '../calling/instance-connections.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { BAGGAGE, baggageWithLane, laneEntryOf } from '../lanes/baggage.js';
import { TcpConnection } from './tcp-connection.js';
import { TcpRequest } from './tcp-request.js';

type Packet = ReadPacket & { metadata?: Record<string, string> };

export interface BalancedTcpOptions extends Omit<NonNullable<TcpClientOptions['options']>, 'host' | 'port'> {
  service: string;
  /**
   * The metadata entry that holds an instance's TCP port. The default is `tcp-port`. An instance that lacks the entry
   * is called at its registered port.
   */
  portKey?: string;
  /** Says which messages may be sent again if the connection breaks before their first reply. By default, none may. */
  idempotent?: (pattern: unknown) => boolean;
  /**
   * Returns a key for a message. Messages with the same key go to the same instance while it can be reached and the
   * service's instances stay the same.
   */
  affinityKey?: (pattern: unknown, data: unknown) => string | undefined;
  /**
   * Returns the call options for a message, since `send` has no parameter for them. They take precedence over the
   * options `idempotent` and `affinityKey`.
   */
  callOptions?: (pattern: unknown, data: unknown) => CallOptions | undefined;
}

/**
 * The HTTP status that a handler's error counts as. Nest's TCP protocol does not distinguish a bug in the handler from
 * a rejected message, so no such error counts against the instance.
 */
const REJECTED = 400;

/** How long `close` waits for the events that are not yet written. */
const FLUSH_MS = 1000;

/**
 * A `ClientProxy` that balances messages over a service's instances, with one TCP connection to each instance it uses.
 */
export class BalancedTcpClient extends ClientProxy implements OnApplicationShutdown {
  private readonly connections: InstanceConnections<TcpConnection>;
  private subscription: Subscription | undefined;
  /**
   * The calls that wait for their first reply. `close` aborts them, so that they are not retried over new connections
   * when it closes the old ones.
   */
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

  /**
   * Starts to watch the service's instances, so as to close the connection to any that leaves. Connections open only
   * when a message needs them, so this succeeds even if the service has no instance.
   */
  async connect(): Promise<void> {
    this.subscription ??= this.discovery
      .watch(this.options.service)
      .subscribe((instances) => this.connections.retain(instances));
  }

  /**
   * Closes all connections. It first waits briefly for emitted events to be written, since an event may still be
   * waiting for the connection to its instance to open.
   */
  async close(): Promise<void> {
    this.subscription?.unsubscribe();
    this.subscription = undefined;
    if (this.events.size > 0) await waitAtMost(FLUSH_MS, Promise.allSettled(this.events));
    // A message that was sent during the wait has called `connect` again, so the client stays open.
    if (this.subscription) return;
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

  /**
   * Sends a message for `send`. It can be retried until its first reply arrives. Later replies go straight to the
   * caller, and a failure after the first reply is not retried.
   */
  protected publish(packet: ReadPacket, callback: (reply: WritePacket) => void): () => void {
    const controller = new AbortController();
    let adopted: TcpRequest | undefined;
    let isUnsubscribed = false;
    this.deliver(packet, controller, undefined).then(
      (request) => {
        if (isUnsubscribed) return request.close();
        adopted = request;
        request.adopt(this.caller.inCurrentLane(callback));
      },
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
    const request = await delivery.finally(() => this.events.delete(delivery));
    request.close();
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
      listsAttemptsInError: true,
      kind,
      idempotent: own.idempotent ?? options.idempotent?.(packet.pattern),
      affinityKey: own.affinityKey ?? options.affinityKey?.(packet.pattern, packet.data),
      signal: controller.signal,
      portOf: this.connections.portOf,
      outgoing: () => ({ protocol: 'tcp', headers: new Headers(), data: packet.data }),
      header: (name) => (name === BAGGAGE ? (packet as Packet).metadata?.[BAGGAGE] : undefined),
      send: (instance, signal, { changed, lane, setsLane, connection }) => {
        const sent = changed ? { ...packet, data: changed.data } : packet;
        request = new TcpRequest(this.connections.lease(instance));
        return request.run(setsLane ? withLane(sent, lane) : sent, kind === 'event', signal, connection);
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

/** Names the lane, or none, in the packet's metadata. Nest passes that to the server's `TcpContext` from version 12.6 on. */
function withLane(packet: Packet, lane: string | undefined): Packet {
  const { [BAGGAGE]: own, ...others } = packet.metadata ?? {};
  if (!lane && !laneEntryOf(own)) return packet;
  const baggage = baggageWithLane(lane, own);
  return { ...packet, metadata: baggage ? { ...others, [BAGGAGE]: baggage } : others };
}
