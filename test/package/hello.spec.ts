import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { startMuster, type MusterProcess } from '../support/muster-process.js';
import { stopPrograms } from '../support/processes.js';
import { PATIENCE_MS, sampleHosts, withAndWithout } from './host-app.js';

let registry: MusterProcess;
beforeAll(async () => {
  registry = await startMuster();
}, PATIENCE_MS);
afterAll(stopPrograms);

it.each(sampleHosts)(
  'registers, and answers as it does without Muster, on $title',
  async (host) => {
    const { withMuster, plain } = await withAndWithout(host, 'hello', { registry }, async (app, side) => {
      const url = await app.url();
      if (side === 'with') await app.says(/Registered HOST/);
      const response = await fetch(url);
      return { text: await response.text(), headers: [...response.headers.keys()] };
    });
    expect(plain.text).toBe('hello');
    expect(withMuster).toEqual(plain);
  },
  PATIENCE_MS,
);
