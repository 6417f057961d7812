import { expect, it, jest } from '@jest/globals';
import { TerminusShutdown } from './terminus.js';

const failsChecks = { beforeApplicationShutdown() {} };
const waits = (fields: object) => ({ beforeApplicationShutdown(_signal) {}, ...fields });

function read(hooks) {
  const warn = jest.fn();
  const { waitMs } = new TerminusShutdown(hooks, { log: jest.fn(), warn });
  return { waitMs, warnings: warn.mock.calls.flat() };
}

it.each([
  ['11.0 without a wait', [failsChecks], 0],
  ['11.0', [failsChecks, waits({ gracefulShutdownTimeoutMs: 4000 })], 4000],
  ['11.1', [failsChecks, waits({ options: { gracefulShutdownTimeoutMs: 4000 } })], 4000],
  ['12 without a wait', [waits({ options: {} })], 0],
  ['12', [waits({ options: { gracefulShutdownTimeoutMs: 4000 } })], 4000],
])('reads the wait of Terminus %s', (_version, hooks, waitMs) => {
  expect(read(hooks)).toEqual({ waitMs, warnings: [] });
});

it.each([
  ['its beforeApplicationShutdown hook', []],
  ['the field that holds gracefulShutdownTimeoutMs', [waits({ settings: {} })]],
])('warns, and does not claim to know the wait, when Terminus has moved %s', (part, hooks) => {
  expect(read(hooks)).toEqual({
    waitMs: undefined,
    warnings: [expect.stringContaining(`has moved ${part}`)],
  });
});
