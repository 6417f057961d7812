import type {
  ChannelCredentials,
  ChannelInterface,
  ChannelOptions,
  Client,
  ClientOptions,
  ServiceClientConstructor,
} from '@grpc/grpc-js';
import type { OnApplicationShutdown } from '@nestjs/common';
import { ClientGrpcProxy } from '@nestjs/microservices';
import type { DiscoveryClient } from '#eureka-client';
import { type CallOptions, callOptionsOf } from '../calling/call-options.js';
import type { ServiceCaller } from '../calling/service-caller.js';
import { BalancedChannel } from './balanced-channel.js';
import type { MethodTraits } from './grpc-attempt.js';
import type { BalancedGrpcOptions } from './grpc-options.js';

/** Nest's gRPC client, changed so that all its stubs share one `BalancedChannel`, which balances each call. */
export class BalancedGrpcClient extends ClientGrpcProxy implements OnApplicationShutdown {
  private readonly methods: Map<string, MethodTraits>;
  private readonly isIdempotent: BalancedGrpcOptions['idempotent'];

  constructor(options: BalancedGrpcOptions, caller: ServiceCaller, discovery: DiscoveryClient) {
    const methods = new Map<string, MethodTraits>();
    let channel: BalancedChannel | undefined;
    const channelFactoryOverride = (
      _url: string,
      credentials: ChannelCredentials,
      settings: ChannelOptions,
    ): ChannelInterface => {
      if (!channel || channel.isClosed)
        channel = new BalancedChannel({ options, caller, discovery, methods, credentials, settings });
      return channel.forStub();
    };
    const transform = (options.channelOptions as ClientOptions | undefined)?.callInvocationTransformer;
    const callInvocationTransformer: ClientOptions['callInvocationTransformer'] = (given) => {
      const call = transform?.(given) ?? given;
      if (!(call.channel instanceof BalancedChannel)) return call;
      return { ...call, channel: call.channel.withOptions(callOptionsOf(call.callOptions as CallOptions)) };
    };
    super({
      ...options,
      url: options.service,
      channelOptions: { ...options.channelOptions, channelFactoryOverride, callInvocationTransformer },
    });
    this.methods = methods;
    this.isIdempotent = options.idempotent;
  }

  /** Nest makes every stub through this public method, whichever getter the app calls. */
  override createClientByServiceName(name: string): Client {
    const stub = super.createClientByServiceName(name) as Client;
    this.recordMethodsOf(stub);
    return stub;
  }

  onApplicationShutdown(): void {
    this.close();
  }

  /** A channel is told only the path of a call, so this records what the proto file says about each method of a stub. */
  private recordMethodsOf(stub: Client): void {
    const { service } = stub.constructor as ServiceClientConstructor;
    for (const [method, definition] of Object.entries(service)) {
      // `@grpc/proto-loader` adds the method's options to the definition that grpc-js declares.
      const level = (definition as { options?: { idempotency_level?: string } }).options?.idempotency_level;
      this.methods.set(definition.path, {
        streamsRequests: definition.requestStream,
        streamsReplies: definition.responseStream,
        idempotent: this.isIdempotent?.(method) ?? (level === 'IDEMPOTENT' || level === 'NO_SIDE_EFFECTS'),
        safe: level === 'NO_SIDE_EFFECTS',
      });
    }
  }
}
