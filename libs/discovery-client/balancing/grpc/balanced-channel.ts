import {
  Channel,
  type ChannelCredentials,
  type ChannelInterface,
  type ChannelOptions,
  connectivityState,
  type Deadline,
} from '@grpc/grpc-js';
import type { Subscription } from 'rxjs';
import { authority, timerDelay } from '#common';
import { type DiscoveryClient, RPC_PORT_KEYS, type ServiceInstance } from '#eureka-client';
import type { ServiceCaller } from '../calling/service-caller.js';
import { BalancedCall, type MethodTraits } from './balanced-call.js';
import type { ChannelCall } from './grpc-attempt.js';
import type { BalancedGrpcOptions } from './grpc-options.js';

const DEFAULTS: ChannelOptions = {
  // An instance that comes back at its address must not inherit the backoff of the one that died there.
  'grpc.use_local_subchannel_pool': 1,
  'grpc.max_reconnect_backoff_ms': 1000,
};
const ANY_METHOD: MethodTraits = { streamsReplies: true, idempotent: false, safe: false };

export interface ChannelParts {
  readonly options: BalancedGrpcOptions;
  readonly caller: ServiceCaller;
  readonly discovery: DiscoveryClient;
  /** By path. */
  readonly methods: ReadonlyMap<string, MethodTraits>;
  readonly credentials: ChannelCredentials;
  readonly settings: ChannelOptions;
}

interface Connection {
  readonly channel: Channel;
  calls: number;
  isRetired: boolean;
}

/** A channel to a service, over one real channel to each instance that has been chosen. */
export class BalancedChannel implements ChannelInterface {
  private readonly connections = new Map<string, Connection>();
  private readonly changed = new Set<() => void>();
  private readonly following: Subscription;
  private isClosed = false;

  constructor(private readonly parts: ChannelParts) {
    this.following = parts.discovery
      .watch(parts.options.service)
      .subscribe((instances) => this.retain(instances));
  }

  createCall(...args: Parameters<ChannelInterface['createCall']>): ChannelCall {
    if (this.isClosed) throw new Error('Channel has been shut down');
    const { options, caller, methods } = this.parts;
    return new BalancedCall(caller, options, methods.get(args[0]) ?? ANY_METHOD, {
      portOf: (instance) => this.portOf(instance),
      open: (instance) => {
        const connection = this.connectionTo(instance);
        const call = connection.channel.createCall(...args);
        connection.calls++;
        return { call, release: () => this.release(connection, 1) };
      },
    });
  }

  /** Calls in flight go on. */
  close(): void {
    this.isClosed = true;
    this.following.unsubscribe();
    this.retain([]);
  }

  getTarget(): string {
    return this.parts.options.service;
  }

  /** Ready while the service has an instance, since connections open when a call needs them. */
  getConnectivityState(): connectivityState {
    if (this.isClosed) return connectivityState.SHUTDOWN;
    const instances = this.parts.discovery.getInstances(this.getTarget());
    return instances.some((each) => this.portOf(each) > 0)
      ? connectivityState.READY
      : connectivityState.TRANSIENT_FAILURE;
  }

  watchConnectivityState(
    known: connectivityState,
    deadline: Deadline,
    callback: (error?: Error) => void,
  ): void {
    const finish = (error?: Error): void => {
      clearTimeout(timer);
      this.changed.delete(check);
      process.nextTick(callback, error);
    };
    const check = (): void => void (this.getConnectivityState() !== known && finish());
    const expire = (): void => finish(new Error('Deadline passed without connectivity state change'));
    const timer = setTimeout(expire, timerDelay(Math.max(0, Number(deadline) - Date.now())));
    this.changed.add(check);
    check();
  }

  getChannelzRef(): never {
    throw new Error(
      `The client of "${this.getTarget()}" has a channel for each instance, and none of its own.`,
    );
  }

  private connectionTo(instance: ServiceInstance): Connection {
    const address = this.addressOf(instance);
    let connection = this.connections.get(address);
    if (!connection) {
      const { credentials, settings } = this.parts;
      const channel = new Channel(`dns:${address}`, credentials, { ...DEFAULTS, ...settings });
      connection = { channel, calls: 0, isRetired: this.isClosed };
      if (!this.isClosed) this.connections.set(address, connection);
    }
    return connection;
  }

  private retain(instances: readonly ServiceInstance[]): void {
    const listed = new Set(instances.map((instance) => this.addressOf(instance)));
    for (const [address, connection] of this.connections) {
      if (listed.has(address)) continue;
      this.connections.delete(address);
      connection.isRetired = true;
      this.release(connection, 0);
    }
    for (const check of this.changed) check();
  }

  private release(connection: Connection, calls: number): void {
    connection.calls -= calls;
    if (connection.isRetired && connection.calls === 0) connection.channel.close();
  }

  private addressOf(instance: ServiceInstance): string {
    return authority(instance.host, this.portOf(instance));
  }

  private portOf({ metadata }: ServiceInstance): number {
    const { portKey } = this.parts.options;
    const keys = portKey === undefined ? RPC_PORT_KEYS.grpc : [portKey];
    return Number(keys.map((key) => metadata[key]).find(Boolean)) || 0;
  }
}
