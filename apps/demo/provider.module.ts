import { Controller, Get, Inject, Module, type DynamicModule } from '@nestjs/common';
import { discoveryFor } from './start-app.js';

const LABEL = Symbol('label');

@Controller()
class GreetingController {
  constructor(@Inject(LABEL) private readonly label: string) {}

  @Get('hello')
  hello(): string {
    return this.label;
  }
}

/** An instance of the service `greeter`, which answers with its label. */
@Module({ controllers: [GreetingController] })
export class ProviderModule {
  static labelled(label: string, registryUrl: string): DynamicModule {
    return {
      module: ProviderModule,
      imports: [discoveryFor('greeter', registryUrl)],
      providers: [{ provide: LABEL, useValue: label }],
    };
  }
}
