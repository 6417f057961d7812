// A Nest TCP microservice that runs in a worker thread. Each test tells it how to answer, with a `Plan` from
// tcp.spec.ts.
import 'reflect-metadata';
import { workerData } from 'node:worker_threads';
import { Controller } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Ctx, EventPattern, MessagePattern, Payload, RpcException, Transport } from '@nestjs/microservices';
import { Observable } from 'rxjs';
import { block, recorder, sleep } from './recorder.mjs';

async function reply(data, { blockMs, delayMs, gapMs = 0, replies = [data], error, throws }, subscriber) {
  if (blockMs) block(blockMs);
  if (delayMs) await sleep(delayMs);
  for (const [n, value] of replies.entries()) {
    if (n > 0) await sleep(gapMs);
    subscriber.next(value);
  }
  if (throws) subscriber.error(new Error(throws));
  else if (error !== undefined) subscriber.error(new RpcException(error));
  else subscriber.complete();
}

class Work {}
const HANDLERS = {
  text: MessagePattern('work'),
  object: MessagePattern({ cmd: 'work', version: 2 }),
  number: MessagePattern(7),
  event: EventPattern('note'),
};
for (const [name, decorate] of Object.entries(HANDLERS)) {
  Work.prototype[name] = (data, context) => {
    const end = recorder.begin({ handler: name, data, metadata: context.getMetadata() });
    if (name === 'event') return end();
    return new Observable((subscriber) => {
      reply(data, recorder.plan, subscriber).finally(end);
    });
  };
  Payload()(Work.prototype, name, 0);
  Ctx()(Work.prototype, name, 1);
  decorate(Work.prototype, name, Object.getOwnPropertyDescriptor(Work.prototype, name));
}
Controller()(Work);

async function listen(tlsOptions) {
  const app = await NestFactory.createMicroservice(
    { module: class Provider {}, controllers: [Work] },
    { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0, tlsOptions }, logger: false },
  );
  await app.listen();
  const server = app.unwrap();
  server.on(tlsOptions ? 'secureConnection' : 'connection', (socket) => recorder.tap(socket));
  return server.address().port;
}

recorder.ready({
  orders: await listen(),
  secure: await listen({ key: workerData.key, cert: workerData.cert }),
});
