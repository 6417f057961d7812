// A Nest service that passes a call on along a route such as `get:orders,grpc:payments`, and answers with the ids of
// the instances that the call has passed. It serves HTTP, gRPC and TCP. A test starts a call by sending it a message.
import 'reflect-metadata';
import { Metadata } from '@grpc/grpc-js';
import { All, Controller, Query } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GrpcMethod, MessagePattern, Transport } from '@nestjs/microservices';
import { DiscoveryClientModule, DiscoveryHttp } from 'nest-muster/client';
import { balancedGrpcClient } from 'nest-muster/grpc';
import { balancedTcpClient } from 'nest-muster/microservices';
import { defer, firstValueFrom, map, of } from 'rxjs';

const HOST = process.env.EUREKA_INSTANCE_HOSTNAME;
const ID = process.env.EUREKA_INSTANCE_INSTANCEID;
const PROTO = { package: 'work', protoPath: 'test/support/fixtures/work.proto' };

function follow(route, lane) {
  if (!route) return of({ value: ID });
  const [next, ...rest] = route.split(',');
  const [protocol, service] = next.split(':');
  const value = rest.join();
  const fetched = (method) =>
    defer(async () => {
      const url = `http://${service}/hop?route=${value}`;
      return (await app.get(DiscoveryHttp).fetch(url, { method, lane })).json();
    });
  const calls = {
    get: () => fetched('GET'),
    post: () => fetched('POST'),
    grpc: () => app.get(`grpc:${service}`).getService('Work').write({ value }, new Metadata(), { lane }),
    tcp: () => app.get(`tcp:${service}`).send('hop', { value, lane }),
  };
  return calls[protocol]().pipe(map((answer) => ({ value: `${ID} ${answer.value}` })));
}

class Hop {}
const HANDLERS = { web: All('hop'), grpc: GrpcMethod('Work', 'Write'), tcp: MessagePattern('hop') };
for (const [name, decorate] of Object.entries(HANDLERS)) {
  Hop.prototype[name] = (message) => follow(message.route ?? message.value);
  decorate(Hop.prototype, name, Object.getOwnPropertyDescriptor(Hop.prototype, name));
}
Query()(Hop.prototype, 'web', 0);
Controller()(Hop);

const app = await NestFactory.create({
  module: class Service {},
  imports: [DiscoveryClientModule.forRoot()],
  controllers: [Hop],
  providers: ['orders', 'payments'].flatMap((service) => [
    balancedGrpcClient(`grpc:${service}`, { service, ...PROTO }),
    balancedTcpClient(`tcp:${service}`, { service, callOptions: (_pattern, { lane }) => ({ lane }) }),
  ]),
});
app.enableShutdownHooks();
app.connectMicroservice({ transport: Transport.GRPC, options: { ...PROTO, url: `${HOST}:0` } });
app.connectMicroservice({ transport: Transport.TCP, options: { host: HOST, port: 0 } });
await app.startAllMicroservices();
await app.listen(0, HOST);
// The short accept queue lets a test fill it with a few calls while this process is stopped.
if (process.env.BACKLOG) {
  const server = app.getHttpServer();
  const { port } = server.address();
  server.close().listen({ host: HOST, port, backlog: Number(process.env.BACKLOG) });
}

process.on('message', ({ number, route, lane }) => {
  void firstValueFrom(follow(route, lane))
    .then(({ value }) => value, String)
    .then((trail) => process.send({ number, trail }));
});
process.channel.unref();
console.log('Listening for routes');
