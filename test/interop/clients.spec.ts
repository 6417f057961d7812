import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import {
  springMetadata,
  startFargoJson,
  startFargoXml,
  startJs,
  startPython,
  startSpring,
  stopPlainSpring,
  type Client,
  type StartClient,
} from './support/clients.js';
import { cleanUp } from './support/folders.js';
import { getJson, soon } from './support/http.js';
import { START_MS } from './support/java.js';
import { startLoneMuster } from './support/muster.js';
import { startPrometheus } from './support/prometheus.js';
import { RegistryApi } from './support/registry-api.js';

jest.setTimeout(START_MS);

const spring =
  (program: string, ...args: string[]): StartClient =>
  (url, name, metadata) =>
    startSpring(program, url, name, [springMetadata(metadata), ...args]);

const STARTERS: Record<string, StartClient> = {
  spring: spring('spring-service', '--management.endpoints.web.exposure.include=serviceregistry'),
  jersey: spring('feign-service', '--logging.level.com.netflix.discovery.shared.transport.jersey3=debug'),
  python: startPython,
  js: startJs,
  'fargo-xml': startFargoXml,
  'fargo-json': startFargoJson,
};
const NAMES = Object.keys(STARTERS).toSorted();
const JAVA_CLIENTS = ['spring', 'jersey'];
const XML_READERS = ['python', 'fargo-xml'];

const VALUES = {
  markup: `<a href="x">&amp; 'b' ]]></a>`,
  'build.label-text': 'é ü 日本語 🚀',
  path: 'C:\\a\\b',
};
const KEYS = { system_version: 'v1', 'a/b': 'slash', 'a b': 'space', '1st': 'digit', cost$: 'dollar' };
/** The keys of `KEYS` as Java Eureka escapes them in XML. Only Java clients turn them back into the original keys. */
const KEYS_IN_XML = {
  system__version: 'v1',
  'a_.002fb': 'slash',
  'a_.0020b': 'space',
  '_.0031st': 'digit',
  'cost_-': 'dollar',
};

describe('real Eureka clients on Muster', () => {
  const clients = new Map<string, Client>();
  let registry: RegistryApi;
  let prometheus: Awaited<ReturnType<typeof startPrometheus>>;

  const listed = async (name: string) =>
    (await registry.instances()).find(({ app }) => app === name.toUpperCase());
  const pathOf = (instance) =>
    `apps/${instance.app}/${encodeURIComponent(instance.instanceId || instance.hostName)}`;

  async function expectAllToSee(apps: string[]) {
    for (const [name, client] of clients) {
      await soon(async () =>
        expect({ name, apps: await client.apps() }).toEqual({ name, apps: apps.toSorted() }),
      );
    }
  }

  beforeAll(async () => {
    registry = new RegistryApi((await startLoneMuster()).url);
    prometheus = await startPrometheus(registry.url);
    await Promise.all(
      NAMES.map(async (name) => clients.set(name, await STARTERS[name](registry.url, name, VALUES))),
    );
  });
  afterAll(cleanUp);

  it.each(NAMES)('%s registers, and finds every client with its address and metadata', async (name) => {
    await soon(async () => {
      const view = await clients.get(name).view();
      for (const [other, { port }] of clients) {
        const seen = view.find(({ app }) => app.toLowerCase() === other);
        expect(seen).toMatchObject({ host: '127.0.0.1', port, metadata: VALUES });
      }
    });
  });

  it("the older Spring generation talks through Netflix's Jersey transport", async () => {
    await soon(() =>
      expect(clients.get('jersey').program.output).toMatch(/Jersey3 HTTP PUT.*statusCode=200/),
    );
  });

  it('Prometheus discovers every client', async () => {
    const expected = [...clients].map(([name, { port }]) => `${name.toUpperCase()} 127.0.0.1:${port}`);
    const targets = await soon(async () => {
      const found = await prometheus.targets();
      const described = found.map((labels) => `${labels['__meta_eureka_app_name']} ${labels['__address__']}`);
      expect(described.toSorted()).toEqual(expected.toSorted());
      return found;
    });
    for (const labels of targets) {
      expect(labels['__meta_eureka_app_instance_metadata_build_label_text']).toBe(VALUES['build.label-text']);
    }
  });

  it('all see an instance arrive with keys that are no XML names, change and leave', async () => {
    await registry.register('ODD', 'odd-1', { metadata: KEYS });
    await registry.write('PUT', 'apps/ODD/odd-1/metadata?note=a+b%26c');
    for (const [name, client] of clients) {
      const metadata = { ...(XML_READERS.includes(name) ? KEYS_IN_XML : KEYS), note: 'a b&c' };
      await soon(async () => {
        const seen = (await client.view()).find(({ app }) => app === 'ODD');
        expect({ name, metadata: seen?.metadata }).toEqual({ name, metadata });
      });
    }
    await registry.write('DELETE', 'apps/ODD/odd-1');
    await expectAllToSee(NAMES);
  });

  it.each(NAMES)('%s registers again when it is forgotten, and goes on renewing', async (name) => {
    const before = await listed(name);
    await registry.write('DELETE', pathOf(before));
    await soon(async () => {
      const { status, leaseInfo } = await listed(name);
      expect(status).toBe('UP');
      expect(leaseInfo.registrationTimestamp).toBeGreaterThan(before.leaseInfo.registrationTimestamp);
      const live = JSON.parse((await registry.send('GET', pathOf(before))).text).instance.leaseInfo;
      expect(live.lastRenewalTimestamp).toBeGreaterThan(live.registrationTimestamp);
    });
  });

  it('all lose an instance that Spring takes out of service, and regain it when the override goes', async () => {
    const endpoint = `${clients.get('spring').url}/actuator/serviceregistry`;
    const setStatus = async (status: string) => {
      const headers = { 'content-type': 'application/json' };
      const response = await fetch(endpoint, { method: 'POST', headers, body: JSON.stringify({ status }) });
      expect(response.status).toBe(200);
    };

    await setStatus('OUT_OF_SERVICE');
    await expectAllToSee(NAMES.filter((name) => name !== 'spring'));
    expect(await getJson(endpoint)).toEqual({ status: 'OUT_OF_SERVICE', overriddenStatus: 'OUT_OF_SERVICE' });

    await setStatus('CANCEL_OVERRIDE');
    await expectAllToSee(NAMES);
  });

  it.each(NAMES)('the others see %s leave when it stops, and come back', async (name) => {
    const { program } = clients.get(name);
    const { app, instanceId } = await listed(name);
    await (JAVA_CLIENTS.includes(name)
      ? stopPlainSpring(program, registry, app, instanceId)
      : program.stop());
    clients.delete(name);
    await expectAllToSee(NAMES.filter((other) => other !== name));
    expect(await listed(name)).toBeUndefined();

    clients.set(name, await STARTERS[name](registry.url, name, VALUES));
    await expectAllToSee(NAMES);
  });
});
