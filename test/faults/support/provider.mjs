// A Nest service for fault tests. It is configured through the environment, and answers requests with its process id.
//
// A message from the parent process can set the `delayMs` and the `status` of all later responses, or can keep Node's
// thread pool busy for `busyMs`. One request can ask for status 500 with `?failing`, for a delay with `?ms=`, or for
// the event loop to be blocked for some milliseconds with `?block=`.
import 'reflect-metadata';
import { execFileSync } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readFile, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { All, Controller, Req, Res } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DiscoveryClientModule } from 'nest-muster/client';

const behaviour = { delayMs: 5, status: 200 };
let received = 0;
let blocks = 0;
process.on('message', ({ busyMs = 0, ...changes }) => {
  if (busyMs) fillThreadPool(busyMs);
  Object.assign(behaviour, changes);
  process.send({ ...behaviour, received, blocks });
});

/** Blocks all four threads of Node's pool for `ms`. Each waits to open a named pipe, which uses no processor time. */
function fillThreadPool(ms) {
  const folder = mkdtempSync(`${tmpdir()}/muster-pool-`);
  const pipe = `${folder}/pipe`;
  execFileSync('mkfifo', [pipe]);
  for (let thread = 0; thread < 4; thread++) readFile(pipe, () => {});
  setTimeout(() => {
    closeSync(openSync(pipe, 'w'));
    rmSync(folder, { recursive: true });
  }, ms);
}

class Work {
  async work(request, response) {
    received++;
    if (request.query.block) {
      blocks++;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Number(request.query.block));
    }
    const { delayMs, status } = behaviour;
    await sleep(Number(request.query.ms ?? delayMs));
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
