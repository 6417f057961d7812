import { afterEach, beforeEach, expect, it, jest } from '@jest/globals';
import { Subject } from 'rxjs';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { LocalRegistry } from '../discovery/local-registry.js';
import { OutageLog } from '../transport/outage-log.js';
import { RegistryError } from '../transport/registry-error.js';
import { StreamOffers } from '../transport/stream-offers.js';
import { ListSource } from './list-source.js';
import { ServiceFilter } from './service-filter.js';
import { StreamCopy } from './stream-copy.js';

beforeEach(() => {
  jest.useFakeTimers();
});
afterEach(() => {
  jest.useRealTimers();
});

const NODE = { href: 'http://registry.example/eureka/' };
const HELLO = { type: 'hello', start: 'new', keepAliveMs: 5000, uptimeMs: 0 };

/** Builds a `ListSource` with a fake poller, for a registry that has offered a stream. */
function setUp(services?: string[]) {
  const clock = new FakeClock();
  const lines: string[] = [];
  const log = { log: (line) => lines.push(line), warn: (line) => lines.push(line) };
  const poller = { start: jest.fn(async () => undefined), stop: jest.fn(), answers$: new Subject() };
  const offers = new StreamOffers({ send: async () => ({}) });
  offers.noteStreamOpened();
  const source = new ListSource({
    poller,
    copy: new StreamCopy(new LocalRegistry(clock, { onlyUp: true }), clock),
    offers,
    filter: services && new ServiceFilter(services, log),
    startupWaitMs: 2000,
    outages: new OutageLog(log),
    log,
  });
  /** Plays a stream that opens and catches up with an empty registry. */
  const catchUp = async () => {
    const applied = source.apply(NODE, [HELLO, { type: 'synced', position: 'run.0' }]);
    source.onHello();
    await applied;
    source.onSynced();
  };
  return { source, poller, lines, catchUp };
}

it('polls 3 s after a stream ends, however many attempts to reconnect fail meanwhile', async () => {
  const { source, poller, catchUp } = setUp();
  await catchUp();
  source.onEnded();
  jest.advanceTimersByTime(2999);
  source.onEnded();
  expect(poller.start).not.toHaveBeenCalled();
  jest.advanceTimersByTime(1);
  expect(poller.start).toHaveBeenCalledTimes(1);
});

it('does not poll while a new stream is catching up, and waits again if that stream ends', () => {
  const { source, poller } = setUp();
  source.onEnded();
  source.onHello();
  jest.advanceTimersByTime(60_000);
  expect(poller.start).not.toHaveBeenCalled();
  source.onEnded();
  jest.advanceTimersByTime(3000);
  expect(poller.start).toHaveBeenCalledTimes(1);
});

it('warns once that it is polling, and keeps polling until a stream has caught up', async () => {
  const { source, poller, lines, catchUp } = setUp();
  source.onUnavailable(new RegistryError('refused', 'no stream'));
  source.onUnavailable(new RegistryError('refused', 'no stream'));
  source.onHello();
  expect(poller.start).toHaveBeenCalledTimes(1);
  expect(poller.stop).not.toHaveBeenCalled();
  await catchUp();
  expect(poller.stop).toHaveBeenCalledTimes(1);
  expect(lines).toEqual([
    "Polling until the registry's stream can be used: no stream",
    "Following the registry's stream again.",
  ]);
});

it('leaves the warning about an unreachable registry to the poller', () => {
  const { source, lines } = setUp();
  source.onUnavailable(new RegistryError('unreachable', 'connection refused'));
  expect(lines).toEqual([]);
});

it('gives the stream half of the wait at start-up when it follows only some services', async () => {
  const { source, poller } = setUp(['orders']);
  const started = source.start();
  jest.advanceTimersByTime(999);
  expect(poller.start).not.toHaveBeenCalled();
  jest.advanceTimersByTime(1);
  expect(await started).toBeUndefined();
  expect(poller.start).toHaveBeenCalledTimes(1);
});

it('ends the wait at start-up and leaves no timer when it is stopped', async () => {
  const { source } = setUp(['orders']);
  const started = source.start();
  source.stop();
  expect(await started).toEqual(new Error('The app is closing'));
  expect(jest.getTimerCount()).toBe(0);
});
