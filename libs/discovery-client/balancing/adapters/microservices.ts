import type { FactoryProvider, InjectionToken } from '@nestjs/common';
import type { ClientProxy } from '@nestjs/microservices';
import { DiscoveryClient } from '#eureka-client';
import { ServiceCaller } from '../calling/service-caller.js';
import { BalancedTcpClient, type BalancedTcpOptions } from './balanced-tcp-client.js';

export type { BalancedTcpOptions };

/** Provides, under `token`, a TCP `ClientProxy` that balances over a service's instances and follows them. */
export function balancedTcpClient(
  token: InjectionToken,
  options: BalancedTcpOptions,
): FactoryProvider<ClientProxy> {
  return {
    provide: token,
    inject: [ServiceCaller, DiscoveryClient],
    useFactory: (caller: ServiceCaller, discovery: DiscoveryClient) =>
      new BalancedTcpClient(options, caller, discovery),
  };
}
