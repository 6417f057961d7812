// A Nest service with default settings, which it takes from the environment. It answers with its process id.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { All, Controller } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClientModule } from 'nest-muster/client';

class Work {
  async work() {
    await sleep(5);
    return String(process.pid);
  }
}
All('work')(Work.prototype, 'work', Object.getOwnPropertyDescriptor(Work.prototype, 'work'));
Controller()(Work);

const host = { module: class Provider {}, imports: [DiscoveryClientModule.forRoot()], controllers: [Work] };
const app = await NestFactory.create(host);
await app.enableShutdownHooks().listen(0, '127.0.0.1');
