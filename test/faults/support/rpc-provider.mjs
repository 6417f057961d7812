// A Nest service with default settings that answers each call with its process id. Its argument chooses what it
// serves: `grpc`, `tcp`, or `hybrid` for HTTP, gRPC and TCP together.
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
  Work.prototype[name] = async () => {
    await sleep(5);
    return { value: String(process.pid) };
  };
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
  // HTTP starts first on purpose, so that the gRPC and TCP ports open only after the service has registered.
  await app.listen(0, HOST);
  await app.startAllMicroservices();
} else {
  const app = await NestFactory.createMicroservice(host, TRANSPORTS[process.argv[2]]);
  await app.enableShutdownHooks().listen();
}
