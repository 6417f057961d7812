import { fileURLToPath } from 'node:url';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { DiscoveryMetrics, DiscoveryHttp } from '#discovery-client/index';
import { DiscoveryTestingModule } from '#discovery-client/testing/index';
import { eventually } from '../support/eventually.js';
import { Program, stopPrograms } from '../support/processes.js';

const CALLS = 600;
const CALLERS = 32;

afterEach(stopPrograms);

async function provider() {
  const program = new Program(process.execPath, [
    fileURLToPath(new URL('fixtures/slow-echo.mjs', import.meta.url)),
  ]);
  return { program, uri: await eventually(() => /^(http:\S+)\n/.exec(program.output)[1]) };
}

/**
 * Calls two providers steadily, and kills one of them a third of the way through the calls. The client's list of
 * instances keeps the killed provider, so the client has to cope with the dead address by itself.
 */
async function killUnderLoad(initFor: (call: number) => RequestInit) {
  const providers = await Promise.all([provider(), provider()]);
  const orders = providers.map(({ uri }) => uri);
  // Round robin makes sure that the provider that is killed has calls in flight at that moment.
  const options = { muster: { loadbalancer: { strategy: 'round-robin' as const } } };
  const app = await Test.createTestingModule({
    imports: [DiscoveryTestingModule.forRoot({ orders }, options)],
  }).compile();
  const failed: number[] = [];
  let next = 0;
  const caller = async () => {
    for (let call = next++; call < CALLS; call = next++) {
      if (call === CALLS / 3) providers[0].program.signal('SIGKILL');
      const answer = app.get(DiscoveryHttp).fetch('http://orders/', initFor(call));
      if ((await answer.then((response) => response.text()).catch(String)) !== 'ok') failed.push(call);
    }
  };
  await Promise.all(Array.from({ length: CALLERS }, caller));
  await stopPrograms();
  const received = providers.flatMap(({ program }) => program.output.trim().split('\n').slice(1));
  return { failed, received, stats: app.get(DiscoveryMetrics).snapshot().services[0] };
}

describe('a provider that is killed outright', () => {
  it('fails no GET, and is ejected', async () => {
    const { failed, stats } = await killUnderLoad(() => ({}));
    expect(failed).toEqual([]);
    expect(stats.ejections).toBeGreaterThan(0);
  }, 90_000);

  it('fails only the POSTs that it may have received, and none is delivered twice', async () => {
    const { failed, received } = await killUnderLoad((call) => ({ method: 'POST', body: `${call}` }));
    expect(new Set(received).size).toBe(received.length);
    expect(received.length).toBeGreaterThanOrEqual(CALLS - failed.length);
    expect(failed.length).toBeLessThanOrEqual(2 * CALLERS);
  }, 90_000);
});
