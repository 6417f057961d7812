// Checks that importing and running the client has no side effects on the host's process, such as changed globals,
// extra traces or a process that does not exit.
import { createServer } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { selfSigned } from '../support/certificates.js';
import { eventually } from '../support/eventually.js';
import { startMuster, type MusterProcess } from '../support/muster-process.js';
import { freePort, stopPrograms } from '../support/processes.js';
import { answering, closeStubs, stubServer } from '../support/stub-servers.js';
import { allHosts, HostApp, PATIENCE_MS, sampleHosts, withAndWithout, type AppSetup } from './host-app.js';

jest.setTimeout(PATIENCE_MS);

/**
 * How long a test waits before it concludes that a process is staying alive. An idle process exits well within
 * this time.
 */
const LINGER_MS = 1000;
const SCRIPT = { EUREKA_CLIENT_REGISTERWITHEUREKA: 'false' };
/**
 * Makes the read timeout longer than the test. A process that ends has therefore exited with its request still
 * pending, and not because the request timed out.
 */
const NEVER_GIVES_UP = { EUREKA_CLIENT_EUREKASERVERREADTIMEOUTSECONDS: '600' };

let registry: MusterProcess;
let target: Awaited<ReturnType<typeof stubServer>>;

const listing = (app: string) => ({
  instanceId: app,
  app,
  vipAddress: app,
  hostName: '127.0.0.1',
  ipAddr: '127.0.0.1',
  status: 'UP',
  port: { $: target.port, '@enabled': 'true' },
  leaseInfo: { durationInSecs: 3600 },
  dataCenterInfo: { '@class': 'com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo', name: 'MyOwn' },
});

async function list(app: string, changes = {}) {
  const response = await fetch(`${registry.url}apps/${app}`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ instance: { ...listing(app), ...changes } }),
  });
  expect(response.status).toBe(204);
}

beforeAll(async () => {
  [registry, target] = await Promise.all([startMuster(), stubServer(answering(200, 'answer'))]);
  await list('target');
});

afterAll(() => Promise.all([stopPrograms(), closeStubs()]));

it.each(allHosts)('changes nothing global on $title', async (host) => {
  const env = { TARGET: target.origin };
  const { withMuster, plain } = await withAndWithout(
    host,
    'globals',
    { registry, env },
    async (app, side) => {
      await app.url();
      if (side === 'with') await app.says(/Registered HOST/);
      app.child.stdin!.write('\n');
      return app.reported('state');
    },
  );
  expect(plain.answers).toEqual(['answer', 'answer']);
  expect(withMuster).toEqual(plain);
});

describe.each(sampleHosts)('on $title', (host) => {
  it('exits as a script that has called a service', async () => {
    const setup = { registry, env: { ...SCRIPT, TARGET: target.origin } };
    const ends = await withAndWithout(host, 'script', setup, async (app) => [
      await app.reported('answer'),
      await app.exited,
    ]);
    expect(ends).toEqual({ withMuster: ['answer', 0], plain: ['answer', 0] });
  });

  it("takes a dispatcher of undici 6, as Node's fetch does", async () => {
    const certificate = selfSigned('private');
    certificate.remove();
    const { port } = await stubServer(answering(200, 'answer'), createServer(certificate));
    const service = `private-${port}`;
    await list(service, { securePort: { $: port, '@enabled': 'true' } });
    const env = { ...SCRIPT, SERVICE: service, TARGET: `https://127.0.0.1:${port}`, CA: certificate.cert };
    const answers = await withAndWithout(host, 'dispatcher', { registry, env }, (app) =>
      app.reported('answers'),
    );
    expect(answers.plain).toEqual(['refused', 'answer', 'answer']);
    expect(answers.withMuster).toEqual(answers.plain);
  });

  it("traces the app's calls, and not those to the registry", async () => {
    const setup = {
      registry,
      env: { TARGET: target.origin, EUREKA_INSTANCE_LEASERENEWALINTERVALINSECONDS: '1' },
      nodeArgs: ['--require', './tracing.cjs'],
    };
    const spans = await withAndWithout(host, 'script', setup, async (app, side) => {
      await app.reported('answer');
      if (side === 'with') {
        await app.says(/Registered HOST/);
        await sleep(1500);
      }
      return app.output.match(/^span .*/gm);
    });
    expect(spans.plain).toEqual([`span ${target.origin}/`]);
    expect(spans.withMuster).toEqual(['span call target', ...spans.plain]);
  });
});

describe('a process with no port', () => {
  const run = (url: string, env: AppSetup['env']) =>
    new HostApp(sampleHosts[0]!, 'with', 'script', { registry: { url }, env });
  const silentNode = () => stubServer(() => undefined);
  const isAlive = (app: HostApp) => sleep(LINGER_MS).then(() => app.child.exitCode === null);

  it.each([
    ['polls', { MUSTER_CLIENT_PUSH: 'false' }],
    ['follows the stream', {}],
    ['follows some services', { MUSTER_CLIENT_SERVICES: 'target' }],
  ])('exits when it %s, whether the registry answers, is silent or is down', async (_title, settings) => {
    const urls = [registry.url, (await silentNode()).url, `http://127.0.0.1:${await freePort()}/eureka/`];
    const env = { ...SCRIPT, ...NEVER_GIVES_UP, ...settings, MUSTER_CLIENT_STARTUPWAIT: '500', PAUSE: '1' };
    const ends = urls.map(async (url) => {
      const app = run(url, env);
      await app.reported('started');
      // After this wait the client has opened the registry's event stream, or is retrying to open it.
      await sleep(500);
      app.child.stdin!.end();
      return app.exited;
    });
    expect(await Promise.all(ends)).toEqual([0, 0, 0]);
  });

  it.each([
    ['a call', { MUSTER_CLIENT_STARTUPWAIT: '0' }],
    ['start-up', { MUSTER_CLIENT_STARTUPWAIT: '60s' }],
    [
      'enforced start-up',
      { MUSTER_CLIENT_STARTUPWAIT: '0', EUREKA_CLIENT_SHOULDENFORCEFETCHREGISTRYATINIT: 'true' },
    ],
  ])('stays while %s waits for a slow registry', async (_title, settings) => {
    const document = JSON.stringify(await registry.json('apps'));
    const slow = await stubServer((_request, response) =>
      setTimeout(() => response.end(document), LINGER_MS),
    );
    const app = run(slow.url, { ...SCRIPT, ...settings, TARGET: target.origin });
    expect([await app.reported('answer'), await app.exited]).toEqual(['answer', 0]);
  });

  it('stays while it is subscribed to a service', async () => {
    const app = run(registry.url, { ...SCRIPT, WATCH: 'late' });
    await app.reported('started');
    expect(await isAlive(app)).toBe(true);
    await list('late');
    expect([await app.reported('found'), await app.exited]).toEqual([true, 0]);
  });

  it('stays while it is registered', async () => {
    const app = run(registry.url, {});
    await app.says(/Registered HOST/);
    expect(await isAlive(app)).toBe(true);
  });

  it.each([
    ['everything', {}],
    ['some services', { MUSTER_CLIENT_SERVICES: 'target' }],
  ])('starts in time when the first of two nodes is silent, and it follows %s', async (_title, settings) => {
    const silent = await silentNode();
    const app = run(registry.url, {
      ...NEVER_GIVES_UP,
      ...settings,
      // The client tries the registry node in its own zone first, so this puts the silent node first.
      EUREKA_CLIENT_REGION: 'here',
      EUREKA_CLIENT_AVAILABILITYZONES_HERE: 'near,far',
      EUREKA_CLIENT_SERVICEURL_NEAR: silent.url,
      EUREKA_CLIENT_SERVICEURL_FAR: registry.url,
      MUSTER_CLIENT_STARTUPWAIT: '4s',
      LOOK_UP: 'target',
    });
    expect(await app.reported('instances')).toBe(1);
    await app.says(/Registered HOST/);
    await eventually(() => expect(silent.sockets.size).toBe(0));
    expect(silent.requests.length).toBeGreaterThan(0);
  });
});
