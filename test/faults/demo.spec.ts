import { afterEach, expect, it } from '@jest/globals';
import { Program, stopPrograms } from '../support/processes.js';

afterEach(stopPrograms);

it('the demo balances over two providers, loses no call when one stops, and ends by itself', async () => {
  const demo = new Program(process.execPath, ['dist/apps/demo/main.js']);
  expect([await demo.exited, demo.output]).toEqual([0, expect.stringMatching(/^Registry at /)]);
  expect(demo.output).toMatch(/^With both: (?=B*A)(?=A*B)[AB]{20} /m);
  expect(demo.output).toMatch(/^Through the gateway: (?=B*A)(?=A*B)[AB]{20} /m);
  expect(demo.output).toMatch(/^While A stops: [AB]+ \(\d+ calls, 0 failed\)$/m);
  expect(demo.output).toMatch(/^With B alone: B{20} /m);
  expect(demo.output.match(/the consumer knew after \d+ ms/g)).toHaveLength(3);
}, 90_000);
