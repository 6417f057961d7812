import {
  Channel,
  ChannelCredentials,
  type ChannelInterface,
  type ChannelOptions,
  connectivityState,
  type Deadline,
} from '@grpc/grpc-js';
import type { Subscription } from 'rxjs';
import { timerDelay } from '#common';
import { type DiscoveryClient, RPC_PORT_KEYS, type ServiceInstance } from '#eureka-client';
import { type ChannelCall, supportsChannelCalls } from '../../internals/grpc-js.js';
import type { CallOptions } from '../calling/call-options.js';
import { InstanceConnections } from '../calling/instance-connections.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { BalancedCall, type CallArguments, type CallParts } from './balanced-call.js';
import type { MethodTraits } from './grpc-attempt.js';
import { GrpcConnection } from './grpc-connection.js';
import type { BalancedGrpcOptions } from './grpc-options.js';

const { READY, CONNECTING, IDLE, TRANSIENT_FAILURE, SHUTDOWN } = connectivityState;
/** What is assumed of a method whose definition is not known: it may stream both ways, and must not be repeated. */
const ANY_METHOD: MethodTraits = {
  streamsRequests: true,
  streamsReplies: true,
  idempotent: false,
  safe: false,
};

export interface ChannelParts {
  readonly options: BalancedGrpcOptions;
  readonly caller: ServiceCaller;
  readonly discovery: DiscoveryClient;
  /** What is known about each method, by its path, such as `/orders.Orders/Get`. */
  readonly methods: ReadonlyMap<string, MethodTraits>;
  readonly credentials: ChannelCredentials;
  readonly settings: ChannelOptions;
}

/**
 * A gRPC channel to a service as a whole. It opens one real channel to each instance that the load balancer chooses.
 */
export class BalancedChannel implements ChannelInterface {
  private readonly connections: InstanceConnections<GrpcConnection>;
  private readonly callParts: CallParts;
  private readonly watchers = new Set<() => void>();
  private readonly subscription: Subscription;
  private readonly closing = new AbortController();
  private readonly stubs = new Set<ChannelInterface>();
  /** Whether Muster can work with the installed grpc-js. The channel that this examines never connects. */
  private readonly isSupported = supportsChannelCalls(
    new Channel('ipv4:127.0.0.1', ChannelCredentials.createInsecure(), {
      'grpc.enable_channelz': 0,
      'grpc.enable_http_proxy': 0,
    }),
  );
  /** Whether any instance has a gRPC port in its metadata. */
  private hasDeclaredPorts = false;

  constructor(private readonly parts: ChannelParts) {
    const { options, caller, discovery, credentials, settings } = parts;
    const connections = new InstanceConnections(
      (instance) => this.portOf(instance),
      (host, port) => {
        const connection = new GrpcConnection(host, port, credentials, settings);
        connection.listeners.add(() => this.notifyWatchers());
        return connection;
      },
    );
    this.connections = connections;
    const closed = this.closing.signal;
    // `onSettled` closes any connection that a call has opened for a retry after the channel was closed.
    this.callParts = {
      options,
      caller,
      connections,
      closed,
      onSettled: () => {
        if (closed.aborted) connections.retain([]);
      },
    };
    this.subscription = discovery.watch(options.service).subscribe((instances) => {
      this.hasDeclaredPorts = instances.some((each) => this.declaredPortOf(each) > 0);
      connections.retain(instances);
      this.notifyWatchers();
    });
  }

  createCall(...args: CallArguments): ChannelCall {
    return this.createCallWith({}, args);
  }

  get isClosed(): boolean {
    return this.closing.signal.aborted;
  }

  /**
   * Returns a view of this channel for one stub (a generated client). Closing the view closes the channel only when the
   * views of all other stubs have been closed too.
   */
  forStub(): ChannelInterface {
    const close = (): void => {
      if (this.stubs.delete(view) && this.stubs.size === 0) this.close();
    };
    const view = Object.assign(Object.create(this) as ChannelInterface, { close });
    this.stubs.add(view);
    return view;
  }

  /**
   * Returns a view of this channel whose calls have these call options. It is needed because grpc-js passes a channel
   * only the options that grpc-js itself knows.
   */
  withOptions(own: CallOptions): ChannelInterface {
    const createCall = (...args: CallArguments): ChannelCall => this.createCallWith(own, args);
    return Object.assign(Object.create(this) as ChannelInterface, { createCall });
  }

  /** Refuses new calls, and closes each connection once the calls in flight on it have ended. */
  close(): void {
    this.closing.abort();
    this.subscription.unsubscribe();
    this.connections.retain([]);
    this.notifyWatchers();
  }

  getTarget(): string {
    return this.parts.options.service;
  }

  /**
   * Returns the best state among the connections to the instances. An instance with no connection yet counts as idle.
   */
  getConnectivityState(tryToConnect: boolean): connectivityState {
    if (this.isClosed) return SHUTDOWN;
    const { connections } = this;
    if (connections.inUse().some(({ isReady }) => isReady)) return READY;
    const instances = this.parts.discovery
      .getInstances(this.getTarget())
      .filter((each) => connections.portOf(each) > 0);
    for (const instance of tryToConnect ? instances : []) {
      const { connection, release } = connections.lease(instance);
      connection.channel.getConnectivityState(true);
      release();
    }
    const states = connections.inUse().map(({ state }) => state);
    if (states.includes(CONNECTING)) return CONNECTING;
    return states.includes(IDLE) || states.length < instances.length ? IDLE : TRANSIENT_FAILURE;
  }

  watchConnectivityState(
    known: connectivityState,
    deadline: Deadline,
    callback: (error?: Error) => void,
  ): void {
    if (this.isClosed) throw new Error('Channel has been shut down');
    const finish = (error?: Error): void => {
      clearTimeout(timer);
      this.watchers.delete(check);
      process.nextTick(callback, error);
    };
    // While the caller is waiting for a connection, each check also connects to any instance that has joined the
    // service meanwhile.
    const check = (): void => {
      const tryToConnect = known !== IDLE && known !== READY;
      if (this.getConnectivityState(tryToConnect) !== known) finish();
    };
    const expire = (): void => finish(new Error('Deadline passed without connectivity state change'));
    const leftMs = Math.max(0, Number(deadline) - Date.now());
    const timer = leftMs === Infinity ? undefined : setTimeout(expire, timerDelay(leftMs));
    this.watchers.add(check);
    check();
  }

  getChannelzRef(): never {
    throw new Error(
      `The client of "${this.getTarget()}" has a channel for each instance, and none of its own.`,
    );
  }

  private createCallWith(own: CallOptions, args: CallArguments): ChannelCall {
    if (this.isClosed) throw new Error('Channel has been shut down');
    if (!this.isSupported)
      throw new Error('balancedGrpcClient does not work with this version of @grpc/grpc-js.');
    if (typeof args[1] !== 'number' && !(args[1] instanceof Date))
      throw new TypeError('Channel#createCall: deadline must be a number or Date');
    return new BalancedCall(this.callParts, this.parts.methods.get(args[0]) ?? ANY_METHOD, own, args);
  }

  /**
   * Returns the instance's gRPC port, or 0 if it must not be called. The registered port is used only if the option
   * `portKey` is not set and no instance declares a gRPC port in its metadata. Otherwise an instance that declares none
   * is taken to serve no gRPC, as happens during a deploy that adds it.
   */
  private portOf(instance: ServiceInstance): number {
    const usesOwnPorts = !this.hasDeclaredPorts && this.parts.options.portKey === undefined;
    return this.declaredPortOf(instance) || (usesOwnPorts ? instance.port : 0);
  }

  private declaredPortOf({ metadata }: ServiceInstance): number {
    const { portKey } = this.parts.options;
    const keys = portKey === undefined ? RPC_PORT_KEYS.grpc : [portKey];
    return Number(keys.map((key) => metadata[key]).find(Boolean)) || 0;
  }

  /**
   * Has the callers of `watchConnectivityState` check the state again. That is put off to the next tick, because a
   * check may open connections, and this may be called while a real channel is changing its state.
   */
  private notifyWatchers(): void {
    if (this.watchers.size > 0) process.nextTick(() => this.watchers.forEach((check) => check()));
  }
}
