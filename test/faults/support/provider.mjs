// A Nest service with default settings, which it takes from the environment. It answers with its process id.
// A message changes how: after `delayMs`, with `status` and `retryAfter`. `?failing` gets 500, and `?ms=` its own delay.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { All, Controller, Req, Res } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClientModule } from 'nest-muster/client';

const behaviour = { delayMs: 5, status: 200 };
let received = 0;
process.on('message', (changes) => process.send({ ...Object.assign(behaviour, changes), received }));

class Work {
  async work(request, response) {
    received++;
    const { delayMs, status, retryAfter } = behaviour;
    await sleep(Number(request.query.ms ?? delayMs));
    if (retryAfter) response.setHeader('retry-after', retryAfter);
    response.status('failing' in request.query ? 500 : status).send(String(process.pid));
  }
}
Req()(Work.prototype, 'work', 0);
Res()(Work.prototype, 'work', 1);
All(['work', 'hello'])(Work.prototype, 'work', Object.getOwnPropertyDescriptor(Work.prototype, 'work'));
Controller()(Work);

const host = { module: class Provider {}, imports: [DiscoveryClientModule.forRoot()], controllers: [Work] };
const app = await NestFactory.create(host);
await app.enableShutdownHooks().listen(process.env.LISTEN_PORT ?? 0, process.env.LISTEN_HOST ?? '127.0.0.1');
