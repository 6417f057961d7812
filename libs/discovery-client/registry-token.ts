import { Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { RegistryTokenProvider } from '#eureka-client';
import { HostExtensions } from './lifecycle/host-extensions.js';

/** Supplies the bearer token for requests to the registry, from the app's `RegistryTokenProvider` if it has one. */
@Injectable()
export class RegistryToken implements OnModuleInit {
  private provider: RegistryTokenProvider | undefined;

  constructor(@Inject(HostExtensions) private readonly extensions: HostExtensions) {}

  /**
   * Finds the app's provider. It may be declared in any module, so Nest cannot inject it here, and it is certain
   * to exist only once Nest has created all providers.
   */
  onModuleInit(): void {
    this.provider = this.extensions.find(RegistryTokenProvider);
  }

  /** Returns `undefined` when the app has no provider. Requests then carry the credentials from the settings. */
  get(): string | undefined | Promise<string> {
    return this.provider?.getToken();
  }
}
