import { PassThrough } from 'node:stream';
import { describe, expect, it, jest } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { ModulesContainer, NestFactory } from '@nestjs/core';
import { MessagePattern, ServerTCP } from '@nestjs/microservices';
import { Subject } from 'rxjs';
import { SystemClock } from '#common';
import { SleepingClock } from '../../../test/support/fake-clock.js';
import { stateOf } from '../../../test/support/promise-state.js';
import { RpcDrain } from './rpc-drain.js';

/** The time that the drain allows a transport for writing its last reply. */
const REPLY_MS = 50;
const never = () => new Promise(() => undefined);

/** Returns a drain that watches a TCP microservice which never listens, and a way to run a handler on it. */
function drainOfMicroservice(beforeClose = () => undefined) {
  const clock = new SleepingClock();
  const modules = new ModulesContainer();
  const drain = new RpcDrain(modules, clock, console, beforeClose);
  const server = Object.assign(new ServerTCP({}), { transportId: 0 });
  const close = jest.spyOn(server, 'close').mockImplementation(() => undefined);
  modules.addRpcTarget(server);
  const handle = (handler, ...args) => {
    server.addHandler('work', handler);
    return server.getHandlerByPattern('work')(...args);
  };
  return { clock, drain, server, close, handle };
}

/** Expects that the drain waits for nothing but the last reply, and returns its result. */
async function afterLastReply(clock: SleepingClock, finished: Promise<number>) {
  expect(await stateOf(finished)).toBe('pending');
  clock.advance(REPLY_MS);
  return finished;
}

/** Expects that the drain still waits for a call, even when the time for a last reply has passed. */
async function expectWaiting(clock: SleepingClock, finished: Promise<number>) {
  await stateOf(finished);
  clock.advance(REPLY_MS);
  expect(await stateOf(finished)).toBe('pending');
}

it('finishes at once in an app without microservices', async () => {
  const drain = new RpcDrain(new ModulesContainer(), new SleepingClock(), console, () => undefined);
  expect(await drain.finish(1000, 15_000)).toBe(0);
  expect(drain.hasPort).toBe(false);
});

it("waits for a handler's promise, and then for the observable that it resolves with", async () => {
  const { clock, drain, handle } = drainOfMicroservice();
  const values = new Subject();
  let resolve;
  const result = handle(
    () =>
      new Promise((settle) => {
        resolve = settle;
      }),
  );
  const finished = drain.finish(1000, 15_000);
  await expectWaiting(clock, finished);
  resolve(values);
  const observable = await result;
  observable.subscribe();
  await expectWaiting(clock, finished);
  values.complete();
  expect(await afterLastReply(clock, finished)).toBe(0);
});

it.each(['close', 'cancelled'])("waits for a gRPC call's stream until it emits %s", async (event) => {
  const { clock, drain, handle } = drainOfMicroservice();
  const stream = new PassThrough();
  handle(() => undefined, stream);
  const finished = drain.finish(0, 15_000);
  await expectWaiting(clock, finished);
  stream.emit(event);
  expect(await afterLastReply(clock, finished)).toBe(0);
});

it('gives up on a call at the timeout, and counts it', async () => {
  const { clock, drain, handle } = drainOfMicroservice();
  handle(never);
  const finished = drain.finish(0, 15_000);
  clock.advance(14_999 - REPLY_MS);
  await expectWaiting(clock, finished);
  clock.advance(1);
  expect(await afterLastReply(clock, finished)).toBe(1);
});

it('stops waiting for an observable one second after its last value', async () => {
  const { clock, drain, handle } = drainOfMicroservice();
  const values = new Subject();
  handle(() => values).subscribe();
  values.next('first');
  const finished = drain.finish(0, 15_000);
  clock.advance(999 - REPLY_MS);
  await expectWaiting(clock, finished);
  clock.advance(1);
  expect(await afterLastReply(clock, finished)).toBe(0);
});

it('waits for a call that begins during the drain only until the grace has ended', async () => {
  const { clock, drain, handle } = drainOfMicroservice();
  const earlier = new Subject();
  handle(() => earlier).subscribe();
  const finished = drain.finish(1000, 15_000);
  handle(never);
  earlier.complete();
  clock.advance(999 - REPLY_MS);
  await expectWaiting(clock, finished);
  clock.advance(1);
  expect(await afterLastReply(clock, finished)).toBe(0);
});

it("finishes under an app's fake timers, which freeze the time but not the drain's sleep", async () => {
  const modules = new ModulesContainer();
  const drain = new RpcDrain(modules, new SystemClock(), console, () => undefined);
  modules.addRpcTarget(new ServerTCP({}));
  jest.useFakeTimers();
  try {
    expect(await drain.finish(0, 15_000)).toBe(0);
  } finally {
    jest.useRealTimers();
  }
});

it("keeps a microservice's port open until the app has drained", async () => {
  let endDrain;
  const drained = new Promise((resolve) => {
    endDrain = resolve;
  });
  const { drain, server, close } = drainOfMicroservice(() => drained);
  const closed = server.close();
  expect(drain.hasPort).toBe(true);
  expect(await stateOf(closed)).toBe('pending');
  expect(close).not.toHaveBeenCalled();
  endDrain();
  await closed;
  expect(close).toHaveBeenCalledTimes(1);
});

describe('on a Nest that does not show its microservices', () => {
  it("counts the calls of a controller's methods, which keep their patterns", async () => {
    @Controller()
    class Worker {
      @MessagePattern('work')
      work() {
        return never();
      }
    }
    const host = { module: class {}, controllers: [Worker] };
    const app = await NestFactory.createApplicationContext(host, { logger: false });
    const modules = Object.assign(app.get(ModulesContainer), { getRpcTargetRegistry: undefined });
    const clock = new SleepingClock();
    const drain = new RpcDrain(modules, clock, { log: jest.fn(), warn: jest.fn() }, () => undefined);

    void app.get(Worker).work();
    expect(await afterLastReply(clock, drain.finish(0, 0))).toBe(1);
    expect(Reflect.getMetadata('microservices:pattern', Worker.prototype.work)).toEqual(['work']);
    await app.close();
  });
});
