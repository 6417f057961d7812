import type { FactoryProvider, InjectionToken } from '@nestjs/common';
import type { ClientGrpc } from '@nestjs/microservices';
import { clientProvider, type OptionsFactory } from '../calling/client-provider.js';
import type { BalancedGrpcOptions } from './grpc-options.js';

export type { BalancedGrpcOptions, OptionsFactory };

/** Provides, under `token`, a `ClientGrpc` that balances each call over a service's instances. */
export function balancedGrpcClient(
  token: InjectionToken,
  options: BalancedGrpcOptions | OptionsFactory<BalancedGrpcOptions>,
): FactoryProvider<ClientGrpc> {
  return clientProvider('balancedGrpcClient', token, options, async (...parts) => {
    const { BalancedGrpcClient } = await import('./balanced-grpc-client.js').catch(explainMissing);
    return new BalancedGrpcClient(...parts);
  });
}

function explainMissing(cause: NodeJS.ErrnoException): never {
  if (!cause.code?.endsWith('MODULE_NOT_FOUND')) throw cause;
  throw new Error(
    'balancedGrpcClient lacks a package. Run: npm install @nestjs/microservices @grpc/grpc-js @grpc/proto-loader',
    { cause },
  );
}
