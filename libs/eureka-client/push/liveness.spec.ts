import { afterEach, beforeEach, expect, it, jest } from '@jest/globals';
import { Subject } from 'rxjs';
import { Liveness } from './liveness.js';
import { SilentStreamError } from './watch-stream.js';

beforeEach(() => {
  jest.useFakeTimers();
});
afterEach(() => {
  jest.useRealTimers();
});

const ME = { app: 'SHOP', id: 'me' };

/** Builds a `Liveness` for a registered instance. Its first stream, which claims no instance, has caught up. */
function setUp() {
  const registrar = { registered$: new Subject(), renewNow: jest.fn() };
  const heartbeats = { sendTo: jest.fn(), sendEverywhere: jest.fn() };
  const liveness = new Liveness({ record: ME }, registrar, heartbeats);
  const reopen = jest.fn();
  liveness.claimOutdated$.subscribe(reopen);
  /** Plays a stream that opens and catches up, and returns the instance that its request claimed. */
  const connect = (start = 'new') => {
    const claim = liveness.onConnecting();
    liveness.onOpen();
    liveness.onHello({ start });
    liveness.onSynced();
    return claim;
  };
  registrar.registered$.next(ME);
  const firstClaim = connect();
  return { liveness, registrar, heartbeats, reopen, connect, firstClaim };
}

it('claims the instance only after one stream has shown that events get through', () => {
  const { liveness, reopen, connect, firstClaim } = setUp();
  expect(firstClaim).toBeUndefined();
  expect(reopen).toHaveBeenCalledTimes(1);
  liveness.onEnded(undefined);
  expect(jest.getTimerCount()).toBe(0);
  expect(connect()).toEqual(ME);
  expect(reopen).toHaveBeenCalledTimes(1);
});

it('asks for a new stream when the instance registers under another id', () => {
  const { registrar, reopen, connect } = setUp();
  connect();
  reopen.mockClear();
  registrar.registered$.next(ME);
  expect(reopen).not.toHaveBeenCalled();
  registrar.registered$.next({ ...ME, id: 'other' });
  expect(reopen).toHaveBeenCalledTimes(1);
});

it.each([
  ['resumed', 0],
  ['other-run', 1],
])('follows a broken stream whose successor starts as %s with %i heartbeats', (start, count) => {
  const { liveness, registrar, connect } = setUp();
  connect();
  liveness.onEnded(new Error('reset'));
  connect(start);
  jest.advanceTimersByTime(750);
  expect(registrar.renewNow).toHaveBeenCalledTimes(count);
});

it('sends no heartbeat for a claim that no node answered', () => {
  const { liveness } = setUp();
  liveness.onConnecting();
  liveness.onEnded(new Error('connection refused'));
  expect(jest.getTimerCount()).toBe(0);
});

it('sends every node a heartbeat when its stream falls silent, and makes no claim on the next stream', () => {
  const { liveness, heartbeats, connect } = setUp();
  connect();
  liveness.onEnded(new SilentStreamError({ href: 'http://registry.example/' }, 15_000));
  expect(heartbeats.sendEverywhere).toHaveBeenCalledTimes(1);
  expect(connect()).toBeUndefined();
});

it('leaves no timer when it is stopped', () => {
  const { liveness, connect } = setUp();
  connect();
  liveness.onEnded(undefined);
  liveness.stop();
  expect(jest.getTimerCount()).toBe(0);
});
