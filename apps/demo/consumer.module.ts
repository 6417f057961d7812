import { Injectable, Module, type DynamicModule } from '@nestjs/common';
import { DiscoveryClient, DiscoveryHttp } from 'nest-muster/client';
import { filter, firstValueFrom } from 'rxjs';
import { discoveryFor } from './start-app.js';

@Injectable()
export class Greeters {
  constructor(
    private readonly http: DiscoveryHttp,
    private readonly discovery: DiscoveryClient,
  ) {}

  async hello(): Promise<string> {
    const response = await this.http.fetch('http://greeter/hello');
    if (!response.ok) throw new Error(`greeter answered ${response.status}`);
    return response.text();
  }

  async untilInstanceCountIs(count: number): Promise<void> {
    await firstValueFrom(this.discovery.watch('greeter').pipe(filter(({ length }) => length === count)));
  }
}

/** An app that calls the service `greeter` by its name, and is given none of its addresses. */
@Module({ providers: [Greeters] })
export class ConsumerModule {
  static using(registryUrl: string): DynamicModule {
    return { module: ConsumerModule, imports: [discoveryFor('consumer', registryUrl)] };
  }
}
