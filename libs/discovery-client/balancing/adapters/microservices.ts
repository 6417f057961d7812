import type { FactoryProvider, InjectionToken } from '@nestjs/common';
import type { ClientProxy } from '@nestjs/microservices';
import { clientProvider, type OptionsFactory } from '../calling/client-provider.js';
import { BalancedTcpClient, type BalancedTcpOptions } from '../tcp/balanced-tcp-client.js';

export type { BalancedTcpOptions, OptionsFactory };

/** Provides, under `token`, a TCP `ClientProxy` that balances messages over the current instances of a service. */
export function balancedTcpClient(
  token: InjectionToken,
  options: BalancedTcpOptions | OptionsFactory<BalancedTcpOptions>,
): FactoryProvider<ClientProxy> {
  return clientProvider('balancedTcpClient', token, options, (...parts) => new BalancedTcpClient(...parts));
}
