// Checks what the chart renders and refuses, which needs Helm but no cluster.
import { randomUUID } from 'node:crypto';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, it, jest } from '@jest/globals';
import { parseAllDocuments } from 'yaml';
import { CHART, manualValues } from './support/chart.js';
import { runTool } from './support/tools.js';

jest.setTimeout(60_000);
const home = mkdtempSync(join(tmpdir(), 'muster-chart-'));
afterAll(() => rmSync(home, { recursive: true }));

function helm(args: string[], values: object) {
  const file = join(home, `${randomUUID()}.yaml`);
  writeFileSync(file, JSON.stringify(values));
  return runTool('helm', [...args, '-f', file], home);
}

const image = { repository: 'muster' };

async function render(values: object, release = 'muster', chart = CHART): Promise<any[]> {
  const { stdout } = await helm(['template', release, chart, '-n', 'registry'], { image, ...values });
  return parseAllDocuments(stdout).map((document) => document.toJS());
}

const workloadOf = (objects: any[]) => objects.find(({ apiVersion }) => apiVersion === 'apps/v1');
const podOf = (objects: any[]) => workloadOf(objects).spec.template.spec;
const variablesOf = (objects: any[]) =>
  Object.fromEntries(podOf(objects).containers[0].env.map(({ name, value }) => [name, value]));
const redis = { enabled: true, url: 'redis://redis:6379' };
const tls = { enabled: true, existingSecret: 'tls' };
const variable = (name: string, value = 'x') => ({ extraEnv: [{ name, value }] });

it.each([
  {},
  { redis, autoscaled: true, auth: { enabled: false } },
  {
    tls,
    dns: { enabled: true },
    kubernetes: { enabled: true },
    ingress: { enabled: true, host: 'registry.example' },
    metrics: { annotations: true, podMonitor: { enabled: true } },
  },
])('passes the strict linter with %j', async (values) => {
  const { stdout, stderr } = await helm(['lint', '--strict', CHART], { image, ...values });
  expect(stdout + stderr).not.toMatch(/WARN|ERROR|Fail/);
});

describe('refuses', () => {
  it.each<[object, string]>([
    [{ image: {} }, 'image.repository is required'],
    [{ image: { repository: 'muster:1' } }, 'repository'],
    [{ replicaCount: 3 }, 'replicaCount'],
    [{ auth: { enabeld: false } }, 'enabeld'],
    [{ auth: { enabled: 'false' } }, 'boolean'],
    [{ auth: { enabled: null } }, 'enabled'],
    [{ auth: { password: 123456 } }, 'string'],
    [{ auth: { password: 'x', existingSecret: 'login' } }, 'auth.password has no effect'],
    [{ auth: { enabled: false, password: 'x' } }, 'auth.password has no effect'],
    [{ auth: { enabled: false, anonymousRoles: ['read'] } }, 'auth.anonymousRoles has no effect'],
    [{ tls: { enabled: true } }, 'needs tls.existingSecret'],
    [{ tls: { existingSecret: 'tls' } }, 'while tls.enabled is false'],
    [{ redis: { enabled: true } }, 'needs redis.url'],
    [{ redis: { enabled: true, url: 'redis://:secret@redis' } }, 'must hold no login'],
    [{ redis, persistence: { enabled: true } }, 'persistence.enabled has no effect'],
    [{ persistence: { enabled: false, size: '5Gi' } }, 'persistence.size has no effect'],
    [{ redis, replicas: null }, 'autoscaled=true'],
    [{ autoscaled: true }, 'while redis.enabled is false'],
    [{ redis, autoscaled: true, replicas: 5 }, 'replicas has no effect'],
    [{ listedReplicas: 2 }, 'unless it is above replicas'],
    [{ openShift: true, podSecurityContext: { fsGroup: 5 } }, 'fsGroup has no effect'],
    [{ config: { uri: 'https://ghp_abcdef@git.example/a/b' } }, 'URL with a login'],
    [variable('GIT_URI', 'https://ghp_abcdef:@git.example/a/b'), 'URL with a login'],
    [{ kubernetes: { namespaces: ['shop'] } }, 'while kubernetes.enabled is false'],
    [{ kubernetes: { enabled: true, namespaces: ['*', 'shop'] } }, '* alone'],
    [{ service: { nodePort: 30000 } }, 'service.nodePort has no effect'],
    [{ dns: { service: { clusterIP: '198.51.100.10' } } }, 'while dns.enabled is false'],
    [{ dns: { enabled: true, service: { port: 5353 } } }, 'port'],
    [{ podDisruptionBudget: { maxUnavailable: 0 } }, 'maxUnavailable'],
    [{ resources: { limits: { memory: '256Mi' } } }, 'at least 320Mi'],
    [{ resources: { limits: { memory: '2GB' } } }, 'one of the units'],
    [{ resources: { requests: { memory: '2Gi' } } }, 'Raise resources.limits.memory'],
    [{ startWait: 20 }, 'startWait'],
    [{ startWait: '' }, 'startWait'],
    [{ startWait: null }, 'startWait'],
    [{ config: { 'muster.cluster.start-wait': null } }, 'Use startWait'],
    [{ podLabels: { 'app.kubernetes.io/name': 'other' } }, 'finds its pods by it'],
    [{ enabled: false }, 'only through a parent chart'],
    [{ config: { spring: { 'security.user': { password: '' } } } }, 'values under auth'],
    [{ config: { muster: { security: { anonymousRoles: ['operate'] } } } }, 'values under auth'],
    [{ config: { 'eureka.client': { serviceUrl: { defaultZone: 'http://other' } } } }, 'extraPeers'],
    [{ config: { server: { port: 8080 } } }, 'config cannot set server.port'],
    [{ tls, config: { 'eureka.client.tls.trust-store': '/mnt/ca' } }, 'values under tls'],
    [{ config: { 'spring.cloud.config.server.git.password': '$(PASSWORD)' } }, 'has a secret in'],
    [{ config: { 'spring.cloud.config.server.git.uri': 'ssh://a:b@git.example' } }, 'URL with a login'],
    [variable('SPRING_SECURITY_USER_PASSWORD', ''), 'values under auth'],
    [variable('SPRING_APPLICATION_JSON'), 'Put the settings in config'],
    [variable('JAVA_TOOL_OPTIONS'), 'Put the settings in config'],
    [variable('NODE_OPTIONS'), 'Use nodeOptions'],
    [variable('ENCRYPT_KEY'), 'has a secret in'],
    [{ extraVolumeMounts: [{ name: 'tmp', mountPath: '/etc/muster/config/' }] }, 'belongs to the chart'],
    [{ extraVolumes: [{ name: 'files', emptyDir: {} }] }, 'no entry of extraVolumeMounts'],
  ])('%j', (values, message) => expect(render(values)).rejects.toThrow(message));

  it.each(['s3cr3t${HOME}', '{cipher}s3cr3t', '{noop}s3cr3t', 'ENC(s3cr3t)', 's3cr3t\n'])(
    'the password %j without showing it',
    async (password) => {
      const error = await render({ auth: { password } }).catch((thrown) => thrown);
      expect(error.message).toContain('auth.password');
      expect(error.message).not.toContain('s3cr3t');
    },
  );
});

it('renders the same objects for any password, apart from the Secret', async () => {
  const objectsFor = async (password: string) =>
    (await render({ auth: { password }, config: { a: 1 } })).filter(({ kind }) => kind !== 'Secret');
  expect(await objectsFor('first')).toEqual(await objectsFor('second'));
});

it.each([
  [{}, '--max-old-space-size=640'],
  [{ resources: { limits: { memory: '1.5Gi' } } }, '--max-old-space-size=1024'],
  [{ resources: { limits: { memory: '2G' } } }, '--max-old-space-size=1302'],
  [{ resources: { limits: { memory: 2 ** 31 } } }, '--max-old-space-size=1408'],
  [{ nodeOptions: '--trace-warnings' }, '--max-old-space-size=640 --trace-warnings'],
  [{ resources: { limits: null } }, undefined],
])('fits the heap to %j', async (values, options) => {
  expect(variablesOf(await render(values)).NODE_OPTIONS).toBe(options);
});

it('lowers a default request to a smaller limit, and leaves a chosen one alone', async () => {
  const requestsFor = async (resources: object) =>
    podOf(await render({ resources })).containers[0].resources.requests;
  const limits = { cpu: 0.1, memory: '512Mi' };
  expect(await requestsFor({ limits })).toEqual(limits);
  expect(await requestsFor({ limits: { cpu: 2, memory: '512Mi' }, requests: { memory: '400Mi' } })).toEqual({
    cpu: '250m',
    memory: '400Mi',
  });
});

it('accepts placeholders, URLs with no login, and keys that only sound secret', async () => {
  const uris = [
    'ssh://git@git.example/a',
    'git@git.example:a',
    'https://${TOKEN}@git.example',
    'https://me:${TOKEN}@git.example',
    'https://git.example/a@b',
  ];
  const config = {
    uris,
    'logging.level.muster.token': 'debug',
    'spring.cloud.config': {
      'headers.Authorization': 'Bearer ${TOKEN}',
      'server.git': { 'private-key': '${KEY}\n', password: '${A:${B}}', passphrase: '{cipher}abcd' },
      'server.overrides.app.require-token': true,
    },
  };
  expect(workloadOf(await render({ config, ...variable('ENCRYPT_KEY', '$(KEY)') }))).toBeDefined();
});

it("knows which of the reference's secret keys always hold a secret", async () => {
  const keys = readFileSync('docs/configuration-reference.md', 'utf8')
    .split(/^#+ /m)
    .flatMap((section) =>
      [...section.matchAll(/^\| `(\S+)` +\| \w+, secret/gm)].map(([, name]) =>
        `${/[\w.-]+/.exec(section)![0]}.${name}`.replaceAll('[n]', '[0]'),
      ),
    )
    // The chart refuses these whatever their value, because it sets them itself.
    .filter((key) => !/^(management\.)?server\.ssl|\.security\.|redis\.url/.test(key));
  expect(keys.length).toBeGreaterThan(30);
  const chart = join(home, 'keys');
  cpSync(CHART, chart, { recursive: true });
  const matching = `{{ range .Values.config.keys }}{{ if regexMatch (include "muster.secretKeys" $) (include "muster.relaxed" .) }}{{ quote . }},{{ end }}{{ end }}`;
  writeFileSync(join(chart, 'templates/keys.yaml'), `kind: Keys\nkeys: [${matching}]`);
  const objects = await render({ config: { keys } }, 'muster', chart);
  expect(objects.find(({ kind }) => kind === 'Keys').keys).toEqual(
    keys.filter((key) => !/(username|headers|overrides|trust-store-password)$/.test(key)),
  );
});

it("lets peers wait out the cluster's DNS cache", async () => {
  const waitFor = async (values: object) => variablesOf(await render(values)).MUSTER_CLUSTER_STARTWAIT;
  expect(await waitFor({})).toBe('45s');
  expect(await waitFor(manualValues('start-wait.yaml'))).toBe('20s');
  expect(await waitFor({ redis })).toBeUndefined();
});

it('lets config decide whether the nodes register themselves', async () => {
  expect(variablesOf(await render({}))).toHaveProperty('EUREKA_CLIENT_REGISTERWITHEUREKA', 'false');
  const config = { 'eureka.client': { 'register-with-eureka': true } };
  expect(variablesOf(await render({ config }))).not.toHaveProperty('EUREKA_CLIENT_REGISTERWITHEUREKA');
});

it('gives a spread constraint the selector of the pods, and keeps them on different hosts beside a node affinity', async () => {
  const constraint = { topologyKey: 'rack', maxSkew: 1, whenUnsatisfiable: 'DoNotSchedule' };
  const objects = await render({ topologySpreadConstraints: [constraint], affinity: { nodeAffinity: {} } });
  const labelSelector = workloadOf(objects).spec.selector;
  expect(podOf(objects).topologySpreadConstraints).toEqual([{ ...constraint, labelSelector }]);
  expect(Object.keys(podOf(objects).affinity)).toEqual(['nodeAffinity', 'podAntiAffinity']);
});

it('keeps two long release names apart', async () => {
  const nameOf = async (end: string) => workloadOf(await render({}, 'a'.repeat(52) + end)).metadata.name;
  expect(await nameOf('1')).not.toBe(await nameOf('2'));
});

it("works as a subchart, with an alias, a condition and the parent's own values", async () => {
  const parent = join(home, 'parent');
  cpSync(CHART, join(parent, 'charts/muster'), { recursive: true });
  const alias = 'service_Registry';
  const dependencies = [{ name: 'muster', alias, version: '*', condition: `${alias}.enabled` }];
  writeFileSync(
    join(parent, 'Chart.yaml'),
    JSON.stringify({ apiVersion: 'v2', name: 'shop', version: '1.0.0', dependencies }),
  );
  const values = {
    enabled: true,
    image,
    redis,
    autoscaled: true,
    openShift: true,
    resources: { limits: { memory: '' } },
  };
  writeFileSync(join(parent, 'values.yaml'), JSON.stringify({ global: { team: 'a' }, [alias]: values }));
  const objects = await render({}, 'shop', parent);
  const { metadata, spec } = workloadOf(objects);
  expect(metadata).toMatchObject({
    name: 'shop-service-registry',
    labels: { 'app.kubernetes.io/name': 'service-registry' },
  });
  expect(spec).not.toHaveProperty('replicas');
  expect(Object.keys(podOf(objects).securityContext)).toEqual(['runAsNonRoot', 'seccompProfile']);
  expect(podOf(objects).containers[0].resources.limits).toEqual({});
});

it("keeps two aliases of the manual's dependency apart, in a release whose name has both", async () => {
  const parent = join(home, 'aliases');
  cpSync(CHART, join(parent, 'node_modules/nest-muster/deploy/helm/muster'), { recursive: true });
  const chart = manualValues('Chart.yaml');
  const dependencies = ['shop', 'registry'].map((alias) => ({ ...chart.dependencies[0], alias }));
  writeFileSync(join(parent, 'Chart.yaml'), JSON.stringify({ ...chart, dependencies }));
  writeFileSync(join(parent, '.helmignore'), 'node_modules/');
  await runTool('helm', ['dependency', 'update', parent], home);
  const objects = await render({ shop: { image }, registry: { image } }, 'shop-registry', parent);
  const names = objects.filter(({ kind }) => kind === 'StatefulSet').map(({ metadata }) => metadata.name);
  expect(names.sort()).toEqual(['shop-registry-registry', 'shop-registry-shop']);
});
