import { type IncomingMessage, request, type ServerResponse } from 'node:http';
import { type DynamicModule, type MiddlewareConsumer, Module, type NestModule } from '@nestjs/common';
import { DiscoveryAgent } from 'nest-muster/client';
import { discoveryFor } from './start-app.js';

/**
 * An app that forwards every request to an instance of the service `greeter`. A real gateway would pass the same
 * `DiscoveryAgent` to a library such as http-proxy-middleware.
 */
@Module({})
export class GatewayModule implements NestModule {
  static using(registryUrl: string): DynamicModule {
    return { module: GatewayModule, imports: [discoveryFor('gateway', registryUrl)] };
  }

  constructor(private readonly agent: DiscoveryAgent) {}

  configure(consumer: MiddlewareConsumer): void {
    const forward = (incoming: IncomingMessage & { originalUrl: string }, response: ServerResponse): void => {
      const { method, originalUrl: path } = incoming;
      const outgoing = request({ agent: this.agent, host: 'greeter', method, path }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode!, answer.headers)),
      );
      incoming.pipe(outgoing.on('error', () => response.writeHead(502).end()));
    };
    consumer.apply(forward).forRoutes('*path');
  }
}
