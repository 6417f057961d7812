// Runs a release from two peered Muster nodes, under steady calls from a Nest app and from a Spring app with the
// starter. A Spring app without the starter calls at the steps where a group is at 0 %.
import { afterAll, expect, it, jest } from '@jest/globals';
import { startConsumer, startProvider } from '../faults/support/services.js';
import { whenOpen } from '../support/cluster-contract.js';
import { muster } from '../support/command.js';
import { type MusterProcess, startMuster } from '../support/muster-process.js';
import { peerKeys, urlAt } from '../support/peer-keys.js';
import { freePort, type Program } from '../support/processes.js';
import { cleanUp, temporaryFolder } from './support/folders.js';
import { getJson, soon } from './support/http.js';
import { START_MS } from './support/java.js';
import { call, pidOf, SpringApp, Traffic } from './support/starter.js';

/** A share is measured over at least this many calls, so that the few which are in flight count for little. */
const CALLS = 400;

jest.setTimeout(START_MS);
afterAll(cleanUp);

type Served = Record<string, number>;

const sum = (counts: number[]) => counts.reduce((total, count) => total + count, 0);

it('goes to 10 %, 50 %, 100 % and back with no failed call, while the nodes and the canary restart', async () => {
  const ports = [await freePort(), await freePort()];
  const urls = ports.map((port) => urlAt(port));
  const folders = ports.map(() => temporaryFolder());
  const nodes: MusterProcess[] = [];
  const canaryPids = new Set<string>();

  async function startNode(index: number) {
    const keys = peerKeys(ports, { 'muster.storage.dir': folders[index] });
    const args = Object.entries(keys).map(([key, value]) => `--${key}=${value}`);
    nodes[index] = await startMuster(args, { port: ports[index] });
    await whenOpen(nodes[index]);
  }

  async function restartNode(index: number, signal: NodeJS.Signals) {
    await nodes[index].program.stop(signal);
    await startNode(index);
  }

  async function startOrders(id: string, version: string) {
    const provider = await startProvider(id, urls, { env: { EUREKA_INSTANCE_METADATAMAP_VERSION: version } });
    if (version === '2') canaryPids.add(pidOf(provider));
    return provider;
  }

  /** The command is repeated because a node refuses a split whose instances it has not yet heard of. */
  const release = (percent: number, url: string) =>
    soon(async () => {
      const groups = [`version=1:${100 - percent}`, `version=2:${percent}`];
      expect(await muster(['split', 'orders', ...groups, '--url', url])).toMatchObject({ code: 0 });
    });

  await Promise.all([0, 1].map(startNode));
  const polling = [
    '--eureka.client.registry-fetch-interval-seconds=1',
    '--spring.cloud.loadbalancer.cache.enabled=false',
  ];
  // The Nest caller and the Spring caller prefer different nodes, so every change must cross to a peer for one of them.
  const [spring, plain, ...old] = await Promise.all([
    SpringApp.start('spring-service', 'web', urls.toReversed()),
    SpringApp.start('spring-service', 'plain', urls, polling, false),
    ...['a', 'b', 'c'].map((id) => startOrders(id, '1')),
  ]);
  await release(0, urls[0]);
  for (const node of nodes) await soon(() => node.json('muster/splits/ORDERS'));
  let canary: Program = await startOrders('canary', '2');
  // A POST is not repeated after it was sent, so no retry can hide a failure.
  const nest = await startConsumer(urls, ['POST'], { env: { CALL_PAUSE_MS: '25' } });
  await soon(async () => expect(await spring.sees('ORDERS')).toHaveLength(3));

  async function expectPlainCallsOnly(version: string, providers: Program[]) {
    await soon(async () => {
      const listed = (await getJson(`${plain.url}/view`)).filter(({ app }) => app === 'ORDERS');
      expect(listed.map(({ metadata }) => metadata.version)).toEqual(providers.map(() => version));
    });
    const answers = new Set<string>();
    for (let n = 0; n < 30; n++) answers.add(await call(`${plain.url}/feign/work`));
    expect(answers).toEqual(new Set(providers.map(pidOf)));
  }

  const paths = ['feign/work', 'feign/work', 'template/orders', 'call/orders'];
  const springFailures = await Traffic.failuresDuring(
    paths.map((path) => `${spring.url}/${path}`),
    async (traffic) => {
      const servedSoFar = async (): Promise<Served[]> => [(await nest.report()).served, traffic.served()];

      /** Returns the percentage of each caller's calls that version 2 answers during `story` and for a while after. */
      async function measure(story?: () => Promise<unknown>) {
        const before = await servedSoFar();
        await story?.();
        return soon(async () =>
          (await servedSoFar()).map((served, caller) => {
            const callsTo = (pids: string[]) =>
              sum(pids.map((pid) => (served[pid] ?? 0) - (before[caller][pid] ?? 0)));
            const calls = callsTo(Object.keys(served));
            expect(calls).toBeGreaterThanOrEqual(CALLS);
            return (100 * callsTo([...canaryPids])) / calls;
          }),
        );
      }

      /**
       * A measurement that is off is made again, because a caller steers around an instance that a busy machine has
       * stalled. A group at 0 % must get no call at all.
       */
      async function expectShare(percent: number, story?: () => Promise<unknown>) {
        const isOff = (share: number) => Math.abs(share - percent) > (percent % 100 === 0 ? 0 : 2);
        let shares = await measure(story);
        for (let again = 0; again < 3 && shares.some(isOff); again++) shares = await measure();
        expect({ percent, off: shares.filter(isOff) }).toEqual({ percent, off: [] });
      }

      async function stepTo(percent: number, url: string) {
        const label = percent === 0 ? 'version=1:100' : `version=2:${percent}`;
        const views = (await nest.report()).views.length;
        await release(percent, url);
        await soon(async () => {
          expect(JSON.stringify(await getJson(`${spring.url}/view`))).toContain(`"${label}"`);
          expect((await nest.report()).views.length).toBeGreaterThan(views);
        });
        await traffic.reaches(percent === 0 ? old : [canary]);
      }

      await expectShare(0, () => expectPlainCallsOnly('1', old));

      await stepTo(10, urls[0]);
      await expectShare(10, () => restartNode(0, 'SIGKILL'));
      // The only canary restarts, so version 1 takes its share until it is back.
      await canary.stop();
      canary = await startOrders('canary', '2');
      await traffic.reaches([canary], 60_000);
      await nest.expectServedBy(canary);
      await expectShare(10);

      const second = await startOrders('second', '2');
      await stepTo(50, urls[1]);
      await expectShare(50, () => restartNode(1, 'SIGTERM'));

      await stepTo(100, urls[0]);
      await expectShare(100, () => expectPlainCallsOnly('2', [canary, second]));

      await stepTo(0, urls[1]);
      await expectShare(0, () => expectPlainCallsOnly('1', old));
    },
  );
  expect({ spring: springFailures, nest: (await nest.report()).failures }).toEqual({ spring: [], nest: [] });
});
