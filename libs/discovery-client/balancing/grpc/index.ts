import type { FactoryProvider, InjectionToken } from '@nestjs/common';
import type { ClientGrpc } from '@nestjs/microservices';
import { DiscoveryClient } from '#eureka-client';
import { ServiceCaller } from '../calling/service-caller.js';
import type { BalancedGrpcOptions } from './grpc-options.js';

export type { BalancedGrpcOptions };

/** Provides, under `token`, a `ClientGrpc` that balances each call over a service's instances. */
export function balancedGrpcClient(
  token: InjectionToken,
  options: BalancedGrpcOptions,
): FactoryProvider<ClientGrpc> {
  return {
    provide: token,
    inject: [ServiceCaller, DiscoveryClient],
    useFactory: async (caller: ServiceCaller, discovery: DiscoveryClient) => {
      if (!options.service)
        throw new Error('balancedGrpcClient needs the name of a service: { service: "orders", … }');
      const { BalancedGrpcClient } = await import('./balanced-grpc-client.js').catch(explainMissing);
      return new BalancedGrpcClient(options, caller, discovery);
    },
  };
}

function explainMissing(cause: NodeJS.ErrnoException): never {
  if (!cause.code?.endsWith('MODULE_NOT_FOUND')) throw cause;
  throw new Error(
    'balancedGrpcClient lacks a package. Run: npm install @nestjs/microservices @grpc/grpc-js @grpc/proto-loader',
    { cause },
  );
}
