import { once } from 'node:events';
import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, it, jest } from '@jest/globals';
import { startMuster, type MusterProcess } from '../support/muster-process.js';
import { freePort, stopPrograms } from '../support/processes.js';
import { allHosts, HostApp, PATIENCE_MS, sampleHosts, withAndWithout, type Host } from './host-app.js';

jest.setTimeout(PATIENCE_MS);

let registry: MusterProcess;
beforeAll(async () => {
  registry = await startMuster();
});
afterAll(stopPrograms);

const open = async (url: string) => (await once(get(url, { agent: false }), 'response'))[0].resume();

/**
 * Sends SIGTERM, and polls the app's readiness route until its port closes. Returns the statuses that the route
 * gave, how long the app kept serving, when its first shutdown hook ran, and what it reported on closing.
 */
async function stopAndProbe(app: HostApp) {
  const url = await app.url();
  const statuses = new Set<number>();
  app.signal('SIGTERM');
  const signalledAt = performance.now();
  await app.reported('signalled');
  let servedMs = 0;
  for (;;) {
    await sleep(200);
    const response = await open(`${url}/ready`).catch(() => undefined);
    if (!response) break;
    statuses.add(response.statusCode);
    servedMs = performance.now() - signalledAt;
  }
  const firstHookMs = await app.reported('firstHookMs');
  return { statuses: [...statuses], servedMs, firstHookMs, ...(await app.reported('closed')) };
}

async function expectTerminusAsInPlainNest(host: Host) {
  // Muster drains for 2 s, and Terminus then waits for its own 4 s.
  const env = { TERMINUS_MS: '4000', MUSTER_CLIENT_MINDRAINPERIOD: '2s' };
  const sides = await withAndWithout(host, 'stopping-http', { registry, env }, async (app, side) => {
    if (side === 'with') await app.says(/Registered HOST/);
    return stopAndProbe(app);
  });
  const { withMuster, plain } = sides;
  expect(plain.statuses).toEqual([503]);
  expect(withMuster).toMatchObject({ statuses: plain.statuses, hooks: plain.hooks });
  expect(withMuster.firstHookMs).toBeGreaterThan(1990);
  expect(withMuster.servedMs).toBeGreaterThan(3000);
  expect(withMuster.ms).toBeGreaterThan(withMuster.firstHookMs + 3900);
  expect(withMuster.ms).toBeLessThan(withMuster.firstHookMs + plain.ms + 1500);
}

it.concurrent.each(allHosts)(
  "drains before the host's hooks, whose order and Terminus's 503 stay as they were, on $title",
  (host) => expectTerminusAsInPlainNest(host),
);

it.concurrent.each(sampleHosts)(
  'is not held up by idle Socket.IO clients or an event stream on $title',
  async (host) => {
    const env = { MUSTER_CLIENT_SHUTDOWNTIMEOUT: '1m', MUSTER_CLIENT_DRAINPERIOD: '0' };
    const { withMuster, plain } = await withAndWithout(
      host,
      'stopping-http',
      { registry, env },
      async (app, side) => {
        const url = await app.url();
        if (side === 'with') await app.says(/Registered HOST/);
        const clients = new HostApp(host, 'without', 'stopping-sockets', { env: { APP_URL: url } });
        await Promise.all([clients.reported('polling'), clients.reported('websocket')]);
        (await open(`${url}/events`)).on('error', () => undefined);
        app.signal('SIGTERM');
        return app.reported('closed').finally(() => clients.stop());
      },
    );
    expect(withMuster.ms).toBeLessThan(plain.ms + 5000);
  },
);

it.concurrent.each(sampleHosts.slice(-1))(
  "keeps the port open for a wait in the host's own hook on $title",
  async (host) => {
    const app = new HostApp(host, 'with', 'stopping-http', { registry, env: { OWN_MS: '3000' } });
    await app.says(/Registered HOST/);
    const { servedMs, firstHookMs, hooks } = await stopAndProbe(app);
    expect(hooks).toEqual(['root', 'feature', 'global', 'own']);
    expect(servedMs).toBeGreaterThan(firstHookMs + 1500);
  },
);

it.concurrent.each([
  ['is not registered', undefined],
  [
    'cannot reach its registry',
    () => freePort().then((port) => ({ url: `http://127.0.0.1:${port}/eureka` })),
  ],
])('serves for 5 s in a pod, though it %s', async (_title, deadRegistry) => {
  const setup = { registry: await deadRegistry?.(), env: { KUBERNETES_SERVICE_HOST: '127.0.0.1' } };
  const { servedMs, firstHookMs } = await stopAndProbe(
    new HostApp(sampleHosts[0]!, 'with', 'stopping-http', setup),
  );
  expect(firstHookMs).toBeGreaterThan(4990);
  expect(servedMs).toBeGreaterThan(4000);
});

it.concurrent.each(sampleHosts)(
  'hands its port to a hot reload, and stays listed, on $title',
  async (host) => {
    const APP_PORT = `${await freePort()}`;
    const name = `RELOADED-${APP_PORT}`;
    const env = { APP_PORT, SPRING_APPLICATION_NAME: name, MUSTER_CLIENT_MINDRAINPERIOD: '3s' };
    const app = new HostApp(host, 'with', 'reloading', { registry, env });
    await app.reported('ready');
    await app.says(/Registered RELOADED/);
    app.child.stdin!.write('\n');
    expect((await open(await app.reported('reloaded'))).statusCode).toBe(404);
    await app.says(/Registered RELOADED.*Registered RELOADED/s);
    const listing = await fetch(`${registry.url.replace(/\/$/, '')}/apps/${name}`, {
      headers: { 'x-muster-not-polling': 'true' },
    });
    expect(await listing.text()).toContain('<status>UP</status>');
    await app.stop('SIGKILL');
  },
);

const rpcCases = sampleHosts.flatMap((host) =>
  [
    { only: '', signal: 'SIGTERM' },
    // SIGUSR2 makes the app call `close()` itself. Nest 11.0.0 then closes a microservice's transport before any
    // module is told, so that version is tested with SIGTERM instead.
    ...['tcp', 'grpc'].map((only) => ({ only, signal: host.nest === '11.0.0' ? 'SIGTERM' : 'SIGUSR2' })),
    ...(host.nest === '12' ? [{ only: 'tcp', signal: 'SIGTERM' }] : []),
  ].map((each) => ({
    host,
    ...each,
    title: `a ${each.only || 'hybrid'} app, after ${each.signal}, on ${host.title}`,
  })),
);

it.concurrent.each(rpcCases)('finishes the microservice calls of $title', async ({ host, only, signal }) => {
  const [TCP_PORT, GRPC_PORT] = [`${await freePort()}`, `${await freePort()}`];
  const env = { TCP_PORT, GRPC_PORT, ONLY: only, MUSTER_CLIENT_DRAINPERIOD: '0' };
  const app = new HostApp(host, 'with', 'stopping-rpc', { registry, env });
  await app.reported('ready');
  const callers = new HostApp(host, 'without', 'stopping-rpc-callers', { env });
  const names = [...(only === 'grpc' ? [] : ['tcp']), ...(only === 'tcp' ? [] : ['slow', 'count', 'upload'])];
  for (const name of only === 'tcp' ? names : [...names, 'watch']) await app.reported(name);
  app.child.stdin!.write('\n');
  await app.stop(signal as NodeJS.Signals);
  expect(await callers.reported('outcomes')).toEqual(Object.fromEntries(names.map((name) => [name, 'done'])));
  // The idle `watch` stream stays open, and the shutdown must not have waited for it as a call in flight.
  expect(app.output).not.toContain('still in flight');
  await callers.stop();
});
