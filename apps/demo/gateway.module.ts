import { type IncomingMessage, request, type ServerResponse } from 'node:http';
import { type DynamicModule, type MiddlewareConsumer, Module, type NestModule } from '@nestjs/common';
import { DiscoveryAgent } from 'nest-muster/client';
import { discoveryFor } from './start-app.js';

/** Passes every request on to `greeter`. A real gateway hands the agent to http-proxy-middleware. */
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
