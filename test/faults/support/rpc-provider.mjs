// A Nest service with default settings that answers with its process id. Its argument is grpc, tcp, or hybrid for all.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { All, Controller } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GrpcMethod, MessagePattern, Transport } from '@nestjs/microservices';
import { DiscoveryClientModule } from 'nest-muster/client';

const HOST = process.env.LISTEN_HOST ?? '127.0.0.1';

class Work {}
const HANDLERS = {
  http: All('work'),
  grpcRead: GrpcMethod('Work', 'Read'),
  grpcWrite: GrpcMethod('Work', 'Write'),
  tcpRead: MessagePattern('read'),
  tcpWrite: MessagePattern('write'),
};
for (const [name, decorate] of Object.entries(HANDLERS)) {
  Work.prototype[name] = async () => (await sleep(5), { value: String(process.pid) });
  decorate(Work.prototype, name, Object.getOwnPropertyDescriptor(Work.prototype, name));
}
Controller()(Work);

const proto = { package: 'work', protoPath: 'test/support/fixtures/work.proto' };
const TRANSPORTS = {
  grpc: { transport: Transport.GRPC, options: { ...proto, url: `${HOST}:0` } },
  tcp: { transport: Transport.TCP, options: { host: HOST, port: 0 } },
};
const host = { module: class Provider {}, imports: [DiscoveryClientModule.forRoot()], controllers: [Work] };
if (process.argv[2] === 'hybrid') {
  const app = (await NestFactory.create(host)).enableShutdownHooks();
  for (const options of Object.values(TRANSPORTS)) app.connectMicroservice(options);
  // In this order the other ports open after the registration.
  await app.listen(0, HOST);
  await app.startAllMicroservices();
} else
  await (
    await NestFactory.createMicroservice(host, TRANSPORTS[process.argv[2]])
  )
    .enableShutdownHooks()
    .listen();
