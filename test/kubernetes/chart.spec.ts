// Installs the chart on a real API server, and starts real nodes from what it has installed.
import { execFileSync } from 'node:child_process';
import { Resolver } from 'node:dns/promises';
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { startRedis } from '../faults/redis/servers.js';
import { eventually } from '../support/eventually.js';
import { registration } from '../support/instances.js';
import { stopPrograms } from '../support/processes.js';
import { WalkThrough } from '../support/walk-through.js';
import { authority } from './support/authority.js';
import { CHART, MANUAL, manualValues, Release } from './support/chart.js';
import { ControlPlane, START_TIMEOUT_MS } from './support/control-plane.js';
import { Kubelet, PATIENCE_MS, type RunningPod } from './support/kubelet.js';
import { inParallel, Namespace } from './support/objects.js';

jest.setTimeout(START_TIMEOUT_MS);
let plane: ControlPlane;
let kubelet: Kubelet;
let shop: Namespace;

/** The Prometheus Operator's own definition is not at hand, so this one accepts any fields. */
const POD_MONITORS = {
  metadata: { name: 'podmonitors.monitoring.coreos.com' },
  spec: {
    group: 'monitoring.coreos.com',
    scope: 'Namespaced',
    names: { kind: 'PodMonitor', plural: 'podmonitors' },
    versions: [
      {
        name: 'v1',
        served: true,
        storage: true,
        schema: { openAPIV3Schema: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true } },
      },
    ],
  },
};

beforeAll(async () => {
  // No garbage collector runs here, so a deletion that waited for one would never end.
  plane = await ControlPlane.start({ apiServerArgs: ['--enable-garbage-collector=false'] });
  kubelet = await Kubelet.create(plane);
  shop = await Namespace.create(plane, 'shop');
  await Namespace.create(plane, 'billing');
  await plane.request('POST', '/apis/apiextensions.k8s.io/v1/customresourcedefinitions', POD_MONITORS);
  await soon(() => plane.request('GET', '/apis/monitoring.coreos.com/v1/podmonitors'));
});
afterEach(() => kubelet?.stopAll());
afterAll(async () => {
  await plane?.stop();
  await stopPrograms();
});

const soon = <T>(check: () => T | Promise<T>) => eventually(check, PATIENCE_MS, 100);
const shellEnv = () => ({
  PATH: `${resolve('.cache/tools/kubernetes/bin')}:${process.env.PATH}`,
  HOME: plane.folder,
  KUBECONFIG: plane.kubeconfig,
});

describe('on the API server', () => {
  it('makes pods that pass the level restricted, which refuses a weakened one', async () => {
    const release = await Release.prepare(plane, 'secure', `1.${'long-'.repeat(10)}x`);
    const create = async (index: number) =>
      plane.request('POST', `${release.path}/pods`, await release.pod(index));
    await release.apply({ dns: { enabled: true }, config: { 'logging.level.root': 'warn' } });
    expect((await create(0)).status.phase).toBe('Pending');
    await release.apply({ securityContext: { allowPrivilegeEscalation: true } });
    await expect(create(1)).rejects.toThrow(/violates PodSecurity.*allowPrivilegeEscalation/);
  });

  it('keeps generated secrets, and restarts the pods only when what they read has changed', async () => {
    const release = await Release.prepare(plane, 'upgrades');
    const metrics = { annotations: true };
    const secrets = async () => [
      await release.secret('muster-login'),
      await release.secret('muster-metrics'),
    ];
    const templateAfter = async (values: object, chart?: string) => {
      await release.apply({ metrics, ...values }, chart);
      return (await release.workload()).spec.template;
    };
    const { stdout: notes } = await release.apply({ metrics });
    const [generated, first] = [await secrets(), (await release.workload()).spec.template];
    expect(generated[0].password).toMatch(/^\w{32}$/);
    expect(notes).not.toContain(generated[0].password);

    const newer = join(plane.folder, 'newer-chart');
    cpSync(CHART, newer, { recursive: true });
    writeFileSync(
      join(newer, 'Chart.yaml'),
      'apiVersion: v2\nname: muster\nversion: 9.0.0\nappVersion: 9.0.0\n',
    );
    expect(await templateAfter({ image: { repository: 'muster', tag: '0.1.0' } }, newer)).toEqual(first);
    await plane.helm('uninstall', 'muster', '-n', 'upgrades');
    expect(await templateAfter({})).toEqual(first);
    expect(await secrets()).toEqual(generated);

    const auth = { password: 'another' };
    const second = await templateAfter({ auth });
    expect(second).not.toEqual(first);
    expect(await templateAfter({ auth })).toEqual(second);
    const third = await templateAfter({ auth, config: { 'logging.level.root': 'warn' } });
    expect(await templateAfter({ auth, config: { 'logging.level.root': 'info' } })).not.toEqual(third);
  });

  it('refuses a Secret whose password ends in a line break, and an upgrade from peers to Redis', async () => {
    const release = await Release.prepare(plane, 'refusals');
    await release.addSecret('login', { password: 'secret\n' });
    await expect(release.apply({ auth: { existingSecret: 'login' } })).rejects.toThrow(
      'Secret login has a line break',
    );
    await release.apply();
    await expect(release.apply({ redis: { enabled: true, url: 'redis://redis' } })).rejects.toThrow(
      'second release',
    );
  });

  it('removes peers in two upgrades, of which the first restarts no pod', async () => {
    const release = await Release.prepare(plane, 'fewer');
    await release.apply();
    const { template } = (await release.workload()).spec;
    await release.apply(manualValues('fewer-peers.yaml'));
    const { spec } = await release.workload();
    expect([spec.replicas, spec.template]).toEqual([2, template]);
    await release.apply({ replicas: 2, listedReplicas: 0 });
    expect(JSON.stringify((await release.workload()).spec.template)).not.toContain('muster-2.');
  });

  it("leaves an autoscaler's number alone in an upgrade and a rollback", async () => {
    const release = await Release.prepare(plane, 'autoscaled');
    const values = { redis: { enabled: true, url: 'redis://redis' }, autoscaled: true };
    const scale = (replicas: number) =>
      plane.request('PATCH', '/apis/apps/v1/namespaces/autoscaled/deployments/muster/scale', {
        spec: { replicas },
      });
    await release.apply(values);
    await scale(5);
    await release.apply(values);
    expect((await release.workload()).spec.replicas).toBe(5);
    await scale(7);
    await plane.helm('rollback', 'muster', '2', '-n', 'autoscaled');
    expect((await release.workload()).spec.replicas).toBe(7);
  });

  it('grants the bridge list and watch in the chosen namespaces, and nothing while it is off', async () => {
    const release = await Release.prepare(plane, 'rights');
    const kinds = [
      ['', 'services'],
      ['', 'pods'],
      ['discovery.k8s.io', 'endpointslices'],
      ['', 'secrets'],
      ['', 'nodes'],
    ];
    const questions = ['shop', 'billing', 'rights', ''].flatMap((namespace) =>
      kinds.flatMap(([group, resource]) =>
        ['list', 'watch', 'get', 'patch'].map((verb) => ({ namespace, group, resource, verb })),
      ),
    );
    const expectRightsIn = async (...namespaces: string[]) => {
      const user = 'system:serviceaccount:rights:muster';
      const ask = async (resourceAttributes: object) =>
        (
          await plane.request('POST', '/apis/authorization.k8s.io/v1/subjectaccessreviews', {
            spec: { user, resourceAttributes },
          })
        ).status.allowed;
      const expected = questions.filter(
        ({ namespace, resource, verb }) =>
          namespaces.includes(namespace) && /list|watch/.test(verb) && !/secrets|nodes/.test(resource),
      );
      await soon(async () => {
        const answers = await Promise.all(questions.map(ask));
        expect(questions.filter((_, index) => answers[index])).toEqual(expected);
      });
      expect((await release.pod(0)).spec.automountServiceAccountToken).toBe(namespaces.length > 0);
    };
    await release.apply({ kubernetes: { enabled: true, namespaces: ['*'] } });
    await expectRightsIn('shop', 'billing', 'rights', '');
    await release.apply({ kubernetes: { enabled: true, namespaces: ['shop', 'billing'] } });
    await expectRightsIn('shop', 'billing');
    await release.apply({ kubernetes: { enabled: true } });
    await expectRightsIn('rights');
    await release.apply();
    await expectRightsIn();
  });

  it("runs the manual's commands, and installs each of its examples", async () => {
    const folder = join(plane.folder, 'manual');
    mkdirSync(folder);
    symlinkSync(resolve('deploy'), join(folder, 'deploy'));
    // The check needs running pods, and the subchart needs a parent, so other tests cover those sections.
    const page = MANUAL.replace(/^## (Check the install|As a subchart)\n[^]*?(?=^## )/gm, '');
    await new WalkThrough(folder, shellEnv()).follow(plane.file('helm.md', page), []);
    await expect(new Release(plane, 'registry').secret('muster-login')).rejects.toThrow('NotFound');

    const examples = readdirSync(folder).filter((name) => name.endsWith('.yaml'));
    expect(examples.length).toBeGreaterThan(10);
    const install = async (name: string) => {
      const release = await Release.prepare(plane, `manual-${name.replace('.yaml', '')}`);
      await release.apply(manualValues(name));
      await plane.request('POST', `${release.path}/pods`, await release.pod(0));
    };
    await inParallel(examples, install, 2);
  });
});

/** A client that goes where the release's Service would send it. `options` has its login and its TLS settings. */
async function clientOf(release: Release, options: object, contextPath = '') {
  const [{ name: scheme, targetPort }] = (await release.get('services/muster')).spec.ports;
  const send = (pod: RunningPod, method: string, path: string, body?: unknown) =>
    pod.send(scheme, targetPort, { ...options, method, path: `${contextPath}/eureka/${path}` }, body);
  return {
    status: async (pod: RunningPod, path = 'apps') => (await send(pod, 'GET', path)).status,
    register: async (pod: RunningPod, id: string, app = 'ORDERS') =>
      (await send(pod, 'POST', `apps/${app}`, registration(app, id))).status,
    expectListed: (pod: RunningPod, text: string) =>
      soon(async () => expect((await send(pod, 'GET', 'apps')).text).toContain(text)),
  };
}

const start = (release: Release, ...indexes: number[]) =>
  Promise.all(indexes.map(async (index) => (await kubelet.run(release, index)).ready()));

describe('nodes that start from the installed objects', () => {
  it('replicate over TLS with a login, are scraped, and take up a renewed certificate', async () => {
    const release = await Release.prepare(plane, 'peers');
    const issue = authority(plane.folder);
    const password = ' $(SERVER_PORT) p@ss:/%41,"\'\\#é$';
    const { stdout: notes } = await release.apply({
      auth: { password, users: manualValues('users.yaml').auth.users },
      tls: { enabled: true, existingSecret: 'tls', requireClientCertificate: true },
      metrics: { annotations: true, podMonitor: { enabled: true } },
      contextPath: '/registry',
      config: {
        muster: { limits: { 'max-instances': 2_000_000 } },
        'logging.structured.format.console': 'ecs',
      },
    });
    const names = /needs these names:\n +(\S+)\n +(\S+)/.exec(notes)!.slice(1);
    const files = issue(...names);
    await release.addSecret('tls', files);
    await release.addSecret('orders-login', { password: '007' });
    const pods = await start(release, 0, 1, 2);

    const trust = { ca: files['ca.crt'], servername: names[0] };
    const identity = { ...trust, cert: files['tls.crt'], key: files['tls.key'] };
    const client = (options: object) => clientOf(release, options, '/registry');
    const admin = await client({ ...identity, auth: `eureka:${password}` });
    const orders = await client({ ...identity, auth: 'orders:007' });
    expect(await orders.register(pods[0], 'orders-1')).toBe(204);
    expect(await orders.register(pods[0], 'billing-1', 'BILLING')).toBe(403);
    for (const pod of pods) await admin.expectListed(pod, 'orders-1');
    expect(await (await client(identity)).status(pods[0])).toBe(401);
    await expect((await client({ ...trust, auth: 'orders:007' })).status(pods[0])).rejects.toThrow(
      /certificate required|socket hang up|ECONNRESET|EPIPE/,
    );
    expect(pods[0].program.output).toMatch(/^\{"@timestamp"/);
    expect(pods[0].program.output).not.toMatch(/unknown|no effect/i);

    const monitor = await plane.request(
      'GET',
      '/apis/monitoring.coreos.com/v1/namespaces/peers/podmonitors/muster',
    );
    const [{ scheme, port, path, authorization, tlsConfig }] = monitor.spec.podMetricsEndpoints;
    const read = async ({ name, key }: any) => (await release.secret(name))[key];
    const headers = { authorization: `Bearer ${await read(authorization.credentials)}` };
    const scrape = { path, headers, ca: await read(tlsConfig.ca.secret), servername: tlsConfig.serverName };
    const { labels, annotations } = pods[1].manifest.metadata;
    expect(labels).toMatchObject(monitor.spec.selector.matchLabels);
    await soon(async () =>
      expect((await pods[1].send(scheme, port, scrape)).text.match(/(?<=^muster_peer_up.* )\d/gm)).toEqual([
        '1',
        '1',
      ]),
    );
    const annotated = (options: object) =>
      pods[1].send(annotations['prometheus.io/scheme'], annotations['prometheus.io/port'], {
        ...trust,
        ...options,
        path: annotations['prometheus.io/path'],
      });
    expect([(await annotated({ headers })).status, (await annotated({})).status]).toEqual([200, 401]);
    expect(await (await client({ ...identity, headers })).register(pods[0], 'orders-2')).toBe(403);

    await plane.request('PATCH', `${release.path}/secrets/tls`, {
      stringData: issue(...names, 'renewed.example'),
    });
    await pods[1].syncVolumes();
    const servername = 'renewed.example';
    await (await client({ ...identity, servername, auth: 'orders:007' })).expectListed(pods[1], 'orders-1');
    await soon(() => pods[1].send(scheme, port, { ...scrape, servername }));
  });

  it("stay joined through the manual's change of password", async () => {
    const release = await Release.prepare(plane, 'rotation');
    await release.addSecret('next-login', { password: 'next' });
    await release.apply({ replicas: 2 });
    const old = await clientOf(release, {
      auth: `eureka:${(await release.secret('muster-login')).password}`,
    });
    const pods = await start(release, 0, 1);
    for (const step of ['both-passwords.yaml', 'swapped-passwords.yaml']) {
      await release.apply({ replicas: 2, ...manualValues(step) });
      for (const index of [1, 0]) {
        await pods[index].program.stop();
        [pods[index]] = await start(release, index);
        expect(await old.register(pods[index], `${step}-${index}`)).toBe(204);
        await old.expectListed(pods[1 - index], `${step}-${index}`);
      }
    }
    await (await clientOf(release, { auth: 'eureka:next' })).expectListed(pods[0], 'both-passwords.yaml-1');
  });

  it('share writes in both directions with an extra peer that does not list them', async () => {
    const [before, after] = [await Release.prepare(plane, 'before'), await Release.prepare(plane, 'after')];
    const values = { replicas: 1, auth: { password: 'shared' } };
    await before.apply(values);
    await after.apply({
      ...values,
      extraPeers: ['http://muster-0.muster-peers.before.svc.cluster.local:8761/eureka/'],
    });
    const client = await clientOf(before, { auth: 'eureka:shared' });
    const [[old], [fresh]] = await Promise.all([start(before, 0), start(after, 0)]);
    await client.register(old, 'on-old');
    await client.register(fresh, 'on-new');
    await client.expectListed(fresh, 'on-old');
    await client.expectListed(old, 'on-new');
  });

  it('do not start with an empty password', async () => {
    const release = await Release.prepare(plane, 'empty');
    await release.addSecret('login', { password: '' });
    await release.apply({ auth: { existingSecret: 'login' } });
    const { program } = await kubelet.run(release, 0);
    expect([await program.exited, program.output]).toEqual([1, expect.stringContaining('it must be set')]);
  });

  it('join through Redis with its password from a Secret, and answer DNS', async () => {
    const redis = await startRedis(['requirepass p@ss:word']);
    const release = await Release.prepare(plane, 'redis');
    await release.addSecret('redis', { url: redis.url, password: 'p@ss:word' });
    await release.apply({
      auth: { enabled: false },
      redis: { enabled: true, existingSecret: 'redis', urlKey: 'url', passwordKey: 'password' },
      dns: { enabled: true, domain: 'fleet.example' },
    });
    const pods = await start(release, 0, 1);
    const client = await clientOf(release, {});
    expect(await client.register(pods[0], 'orders-1')).toBe(204);
    await client.expectListed(pods[1], 'orders-1');

    const { ports } = (await release.get('services/muster-dns')).spec;
    expect(ports).toMatchObject([
      { protocol: 'UDP', port: 53 },
      { protocol: 'TCP', port: 53 },
    ]);
    const resolver = new Resolver();
    resolver.setServers([`${pods[1].address}:${pods[1].port(ports[0].targetPort)}`]);
    expect(await resolver.resolveSrv('_orders._tcp.fleet.example')).toHaveLength(1);
  });

  it("list a labelled Service with the pod's own service account", async () => {
    const release = await Release.prepare(plane, 'bridge');
    await shop.addService('cart');
    await plane.request('POST', shop.slicesPath, {
      metadata: { name: 'cart', labels: { 'kubernetes.io/service-name': 'cart' } },
      addressType: 'IPv4',
      endpoints: [{ addresses: ['192.0.2.7'] }],
      ports: [{ name: 'http', port: 8080 }],
    });
    await release.apply({ replicas: 1, auth: { anonymousRoles: ['read'] }, ...manualValues('bridge.yaml') });
    const [pod] = await start(release, 0);
    const anonymous = await clientOf(release, {});
    await anonymous.expectListed(pod, '192.0.2.7');
    expect(await anonymous.register(pod, 'orders-1')).toBe(401);

    const check = /^export MUSTER_CLIENT_USERNAME[^`]*/m
      .exec(MANUAL)![0]
      .replace('-n registry', '-n bridge')
      .replace('localhost:8761', `${pod.address}:${pod.port('registry')}`)
      .replace(/^muster/m, `"${process.execPath}" dist/apps/registry/muster.js`);
    expect(execFileSync('bash', ['-ec', check], { env: shellEnv(), encoding: 'utf8' })).toContain(
      '192.0.2.7',
    );
  });
});
